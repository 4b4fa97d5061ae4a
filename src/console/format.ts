const UNITS = ['B', 'kB', 'MB', 'GB', 'TB'];

export function size(bytes: number): string {
  const power = bytes < 999.5 ? 0 : Math.min(Math.floor(Math.log10(bytes / 0.9995) / 3), 4);
  const value = bytes / 1000 ** power;
  return `${power === 0 ? Math.round(value) : Number(value.toPrecision(3))} ${UNITS[power]}`;
}

export function rate(bytesPerSecond: number): string {
  return `${size(bytesPerSecond)}/s`;
}

export function duration(ms: number): string {
  if (ms >= 1000) return `${(ms / 1000).toFixed(1)} s`;
  return `${ms < 10 ? Number(ms.toFixed(1)) : Math.round(ms)} ms`;
}

const TIME = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });
const DATE = new Intl.DateTimeFormat(undefined, {
  dateStyle: 'medium',
  hourCycle: 'h23',
  timeStyle: 'short',
});

export function time(ms: number): string {
  return TIME.format(ms);
}

/** A file's time can be any number at all. */
export function date(ms: number): string {
  return Number.isNaN(new Date(ms).getTime()) ? '' : DATE.format(ms);
}

export function count(number: number, noun: string): string {
  return `${number.toLocaleString()} ${noun}${number === 1 ? '' : 's'}`;
}

const PREVIEW_BYTES = 2048;
const PREVIEW_LINES = 16;
const HEX_BYTES = 32;

/** The start of a payload of `total` bytes: as text if it is text, and otherwise in hex. */
export function preview(bytes: Uint8Array, total = bytes.length): string {
  const head = bytes.subarray(0, PREVIEW_BYTES);
  const cut = total > head.length;
  try {
    const text = new TextDecoder('utf-8', { fatal: true }).decode(head, { stream: cut });
    const shown = text.split('\n', PREVIEW_LINES).join('\n');
    const whole = !cut && shown.length >= text.trimEnd().length;
    if (!text.includes('\0')) return whole ? shown : `${shown}… (${size(total)} in all)`;
  } catch {}
  const hex = [...head.subarray(0, HEX_BYTES)].map((byte) => byte.toString(16).padStart(2, '0'));
  return `${hex.join(' ')}${total > HEX_BYTES ? ' …' : ''} (${size(total)}, not text)`;
}

/** A name in which nothing hides: what has no shape, or turns text round, is spelled out. */
export function spelledOut(name: string): string {
  const shown = name.replace(
    /[\p{Cc}\p{Bidi_Control}\u200b\u2028\u2029\ufeff]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  return shown.trim() === shown ? shown : `"${shown}"`;
}
