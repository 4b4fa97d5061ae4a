import { getProperties } from 'properties-file';
import { decode, readBytes } from '../../base/node/text-file.js';

/**
 * A Java properties file, which is ISO-8859-1 unless it is Unicode. `$NAME` and `${NAME}` stand for
 * an earlier line's value or else the hub's own variable, and for nothing if there is neither.
 */
export function readEnvironment(path: string): Record<string, string> {
  const values = new Map<string, string>();
  const text = decode(readBytes(path), 'iso-8859-1')
    .replace(/\r\n?/g, '\n')
    .replace(/(?<!\\)[ \t]+$/gm, '');
  for (const [key, value] of Object.entries(getProperties(text))) {
    const expanded = value.replace(/\$(?:\{(\w+)\}|([A-Za-z_]\w*))/g, (_all, braced, bare) => {
      const name = braced ?? bare;
      return values.get(name) ?? process.env[name] ?? '';
    });
    values.set(key, expanded);
  }
  return Object.fromEntries(values);
}
