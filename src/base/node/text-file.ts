// Files that people write or export by hand, in whatever form their editor or system saved them.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { describe, invalidArgument } from '../errors.js';

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission is denied',
  EISDIR: 'it is a folder',
};

/** Bytes 80 to 9F in Windows-1252. Some releases of Node decode them as control characters. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

export function readBytes(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    const why = CAUSES[(error as NodeJS.ErrnoException).code ?? ''] ?? describe(error);
    throw invalidArgument(`Cannot read ${path}: ${why}`);
  }
}

/**
 * UTF-16 is known by its mark or its zeros. Otherwise it is UTF-8 if it can be, since an editor that
 * converts a file leaves its declaration as it was; and if not, `legacy`. What is none of these
 * becomes U+FFFD.
 */
export function decodeText(bytes: Buffer, legacy?: string): string {
  const [first, second] = bytes;
  let encoding = isUtf8(bytes) ? 'utf-8' : (legacy ?? 'utf-8');
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) encoding = 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) encoding = 'utf-16be';
  const decoder = new TextDecoder(encoding);
  if (decoder.encoding !== 'windows-1252') return decoder.decode(bytes);
  return bytes
    .toString('latin1')
    .replace(/[\x80-\x9f]/g, (char) => WINDOWS_1252[char.charCodeAt(0) - 0x80] as string);
}

export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split(/\r\n?|\n/).length;
}

/** A code page is not guessed at: a wrong guess would change a name or a token without a word. */
export function readText(path: string): string {
  const bytes = readBytes(path);
  const declared = /^\s*<\?xml[^>]*encoding\s*=\s*["']\s*([^"'\s]+)/i.exec(
    bytes.toString('latin1', 0, 500),
  )?.[1];
  let text: string;
  try {
    text = decodeText(bytes, declared?.match(/^utf-?16/i) ? undefined : declared);
  } catch {
    throw invalidArgument(
      `${path} declares the encoding ${declared}, which is not known. Save it as UTF-8`,
    );
  }
  const damaged = text.indexOf('\ufffd');
  if (damaged < 0) return text;
  const line = lineAt(text, damaged);
  throw invalidArgument(`Line ${line} of ${path} is not ${declared ?? 'UTF-8'}. Save it as UTF-8`);
}
