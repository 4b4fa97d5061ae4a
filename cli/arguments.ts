import { InvalidArgumentError } from 'commander';
import { type Framing, MuxlineError } from '../src/index.js';

/** The longest that a timer can wait. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

export const FRAMINGS: Framing[] = ['end-sequence', 'length'];

export function isLoopback(host: string): boolean {
  return /^(?:localhost|127(?:\.\d+){3}|\[?::1\]?)$/i.test(host);
}

/** As `init` or OpenSSL prints it. */
export function fingerprint(text: string): string {
  const digits = text.replace(/^\s*sha-?256( fingerprint)?\s*[=:]|[\s:]/gi, '').toLowerCase();
  if (/^[0-9a-f]{64}$/.test(digits)) return digits;
  throw new InvalidArgumentError("Give the certificate's SHA-256, which is 64 hex digits.");
}

/** For a mistake that shows only once the flags are put together. */
export function invalidArgument(message: string): MuxlineError {
  return new MuxlineError('INVALID_ARGUMENT', message);
}

/** A parser for an option that takes a whole number. */
export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    const value = /^\s*\d+\s*$/.test(text) ? Number(text) : Number.NaN;
    if (value >= least && value <= most) return value;
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

/** A parser for seconds, which may have a fraction. It gives milliseconds. */
export function seconds(leastMs: number, mostMs = MAX_TIMER_MS): (text: string) => number {
  return (text) => {
    const ms = /^\s*(\d+\.?\d*|\.\d+)\s*$/.test(text) ? Math.round(1000 * Number(text)) : -1;
    if (ms >= leastMs && ms <= mostMs) return ms;
    const most = Math.floor(mostMs / 1000);
    throw new InvalidArgumentError(`Give seconds, from ${leastMs / 1000} to ${most}.`);
  };
}

/** Bytes, with or without a unit such as MB or GiB. */
export function byteCount(text: string): number {
  const [, count, prefix, binary] = /^\s*(\d+\.?\d*)\s*(?:([kmgt])(i)?)?b?\s*$/i.exec(text) ?? [];
  if (!count) throw new InvalidArgumentError('Give a size, such as 500MB or 2GiB.');
  const power = prefix ? 'kmgt'.indexOf(prefix.toLowerCase()) + 1 : 0;
  return Math.round(Number(count) * (binary ? 1024 : 1000) ** power);
}

export function jsonValue(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new InvalidArgumentError(`Give JSON, such as '{"id": 7}'.`);
  }
}

/** `PORT`, or `HOST:PORT`. */
export function hostAndPort(text: string): { host?: string; port: number } {
  const [, host, port] = /^(?:\[?(.+?)\]?:)?(\d{1,5})$/.exec(text.trim()) ?? [];
  if (port !== undefined && Number(port) <= 65535) return { host, port: Number(port) };
  throw new InvalidArgumentError('Give a port, or HOST:PORT. A config goes before this flag.');
}

/** For an option that can be given more than once. */
export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}
