import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { BaseReader } from '../../src/data/index.js';
import { scratchFolder } from './cleanups.js';

/** A new folder with these files in it. */
export function folderOf(files: Record<string, string | Uint8Array>) {
  const folder = scratchFolder();
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
  return folder;
}

/** A reader of these kinds, whose subjects are the data root's folders. */
export function readerOf(kinds, options = {}) {
  class Reader extends BaseReader {
    defineKinds = () => kinds;
    findSubjects = () => this.match('{subject}/', 'subject');
  }
  return new Reader(options);
}
