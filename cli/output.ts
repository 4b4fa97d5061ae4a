// Data goes to stdout; everything else to stderr.

import { isUtf8 } from 'node:buffer';
import { inspect } from 'node:util';
import type { Message, TopicMessage } from '../src/index.js';

/** Control characters, and the marks that reverse the order in which text is shown. */
const ACTIVE = /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

const hex = (char: string, digits: number): string =>
  char.charCodeAt(0).toString(16).padStart(digits, '0');

/** Names and messages come from other people, and must not act as terminal commands. */
export function plain(text: string): string {
  return text.replace(ACTIVE, (char) =>
    char > '\xff' ? `\\u${hex(char, 4)}` : `\\x${hex(char, 2)}`,
  );
}

/** The same for JSON, which keeps its meaning: outside its strings it has only line ends and tabs. */
export function plainJson(json: string): string {
  return json.replace(ACTIVE, (char) => ('\r\n\t'.includes(char) ? char : `\\u${hex(char, 4)}`));
}

/** True while a progress bar stands on the terminal's last line. It draws itself again. */
export const bar = { shown: false };

function clearBar(): void {
  if (bar.shown) process.stderr.write('\r\x1b[2K');
}

export function print(line: string): void {
  clearBar();
  process.stdout.write(`${line}\n`);
}

/** Returns a promise if stdout is full. Its errors end the command. */
export function printBytes(
  bytes: Uint8Array | string,
  to: NodeJS.WriteStream = process.stdout,
): Promise<void> | undefined {
  let written = (): void => {};
  if (to.write(bytes, () => written())) return undefined;
  return new Promise((resolve) => {
    written = resolve;
  });
}

/** One line, with the payload as `text` if it is UTF-8 and otherwise as `base64`. */
export function messageJson(message: Message & Partial<TopicMessage>, bytes: Uint8Array): string {
  const { topic, retained, from, meta } = message;
  const buffer = Buffer.from(bytes);
  const payload = isUtf8(buffer)
    ? { text: buffer.toString() }
    : { base64: buffer.toString('base64') };
  return `${plainJson(JSON.stringify({ topic, ...payload, meta, from, retained }))}\n`;
}

export function printJson(value: unknown): void {
  print(plainJson(JSON.stringify(value, null, 2)));
}

export function printNote(line: string): void {
  clearBar();
  process.stderr.write(`${plain(line)}\n`);
}

export function printError(message: string): void {
  printNote(`muxline: ${message.trim().replaceAll('\n', ' ')}`);
}

export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : inspect(thrown);
}

export function isClosedPipe(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === 'EPIPE';
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB'];
  let unit = 0;
  while (unit < units.length - 1 && bytes >= 999.5 * 1000 ** unit) unit++;
  const value = bytes / 1000 ** unit;
  return `${unit === 0 ? Math.round(value) : value.toPrecision(3)} ${units[unit]}`;
}
