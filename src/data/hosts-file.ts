// Where a project's data is on each machine: INI, with a section for each host name, or [default].
import { homedir, hostname } from 'node:os';
import { dirname, resolve } from 'node:path';
import { invalidArgument } from '../base/errors.js';
import { plainName, unknownName } from '../base/node/spelling.js';
import { readText } from '../base/node/text-file.js';
import type { ReaderOptions } from './base-reader.js';

const KEYS: Record<string, keyof ReaderOptions> = {
  'data root': 'dataRoot',
  'dynamic data root': 'dynamicRoot',
  'memory (mb)': 'memoryMb',
  'disk (mb)': 'diskMb',
};

/** What the host's own section leaves out comes from [default]. Paths are relative to the file. */
export function readHostsFile(
  path: string,
  warn: (warning: string) => void,
  host = hostname(),
): ReaderOptions {
  const sections = new Map<string, ReaderOptions>();
  let section: ReaderOptions | undefined;
  for (const [index, raw] of readText(path)
    .split(/\r\n?|\n/)
    .entries()) {
    const place = `${path}, line ${index + 1}`;
    // As for Python's ConfigParser, a semicolon after a space starts a comment.
    const line = raw.replace(/\s;.*/, '').trim();
    if (line === '' || /^[#;]/.test(line)) continue;
    const title = /^\[(.*)\]/.exec(line)?.[1]?.trim().toLowerCase();
    if (title !== undefined) {
      section = sections.get(title) ?? {};
      sections.set(title, section);
      continue;
    }
    const [, key, quoted = ''] = /^([^=:]+?)\s*[=:]\s*(.*)$/.exec(line) ?? [];
    if (key === undefined || !section)
      throw invalidArgument(`In ${place}: expected a [host], and under it key = value`);
    const option = Object.entries(KEYS).find(([known]) => plainName(known) === plainName(key))?.[1];
    const value = quoted.replace(/^(["'])(.*)\1$/, '$2');
    if (option?.endsWith('Root') && /\s#/.test(value) && value === quoted)
      warn(`In ${place}: the # and what follows are part of the path. Start a comment with ;`);
    if (option === undefined) warn(`In ${place}: ${unknownName('key', key, Object.keys(KEYS))}`);
    else if (value === '') continue;
    else if (option === 'dataRoot' || option === 'dynamicRoot')
      section[option] = resolve(dirname(path), value.replace(/^~(?=$|[/\\])/, homedir()));
    else if (/^\d+(\.\d+)?$/.test(value)) section[option] = Number(value);
    else throw invalidArgument(`In ${place}: ${key} must be a number of megabytes, not "${value}"`);
  }
  const name = host.toLowerCase();
  const own = sections.get(name) ?? sections.get(name.split('.')[0] as string);
  const options = { ...sections.get('default'), ...own };
  if (options.dataRoot !== undefined) return options;
  throw invalidArgument(
    `${path} gives no data root for this machine. Add a section [${host}] or [default] with one`,
  );
}
