// An app's variables, from a Java properties file.
import { isUtf8 } from 'node:buffer';
import { getProperties } from 'properties-file';
import { decodeText, readBytes } from '../../base/node/text-file.js';
import type { Warn } from './validate.js';

const VARIABLE = /\$(?:\{(\w+)\}|([A-Za-z_]\w*))/g;

/**
 * `$NAME` and `${NAME}` stand for an earlier line's value or else the hub's own variable, and for nothing if
 * there is neither. A warning names a line and never quotes a value, which may be a secret.
 */
export function readEnvironment(path: string, warn: Warn): Record<string, string> {
  const lines = linesOf(readBytes(path), (line, what) => warn(`In ${path}, line ${line}: ${what}`));
  const values = new Map<string, string>();
  for (const [key, value] of Object.entries(getProperties(lines.join('\n')))) {
    const line = lines.findLastIndex((each) => key in getProperties(each)) + 1;
    const note = (what: string): void => warn(`In ${path}, line ${line}: ${key} ${what}`);
    const expanded = value.replace(VARIABLE, (_all, braced, bare) => {
      const name = braced ?? bare;
      const found = values.get(name) ?? process.env[name];
      if (found === undefined)
        note(
          'has a $ before a name that is no variable, and both are left out. Set it in "env" to keep them',
        );
      return found ?? '';
    });
    if (/\\[^\\:=#! u]|\b[A-Za-z]:\\(?!\\)/.test(lines[line - 1]?.replaceAll('\\\\', '') ?? ''))
      note('has a backslash, which starts an escape. Write \\\\ for a plain one');
    values.set(key, expanded);
  }
  return Object.fromEntries(values);
}

/** The format is ISO-8859-1, and editors write Unicode. Each line is read as whichever it is. */
function linesOf(bytes: Buffer, warn: (line: number, what: string) => void): string[] {
  const split = (text: string): string[] => text.split(/\r\n?|\n/);
  const unicode = isUtf8(bytes) || bytes.includes(0);
  const lines = unicode
    ? split(decodeText(bytes))
    : split(bytes.toString('latin1')).map((raw, index) => {
        const line = Buffer.from(raw, 'latin1');
        // Western words have a few such letters, and those of other code pages have nothing else.
        if (!isUtf8(line) && !/^\s*[#!]/.test(raw) && /[\x80-\xff]{2}/.test(raw))
          warn(
            index + 1,
            'it is not UTF-8, and was read as ISO-8859-1. If that is wrong, save it as UTF-8',
          );
        return decodeText(line, 'iso-8859-1');
      });
  return lines.map((line) => line.replace(/(?<!\\)[ \t]+$/, ''));
}
