// Removing a folder with what it holds. No link is followed, and one failure does not stop the rest.
import { chmod, readdir, rmdir } from 'node:fs/promises';
import { basename, dirname, sep } from 'node:path';
import { canceledBy } from '../../../base/abort.js';
import { lstat, unlink } from './descriptors.js';
import { systemCode } from './disk-error.js';

const AT_ONCE = 32;
const OWNER_WRITES = 0o200;

/** Each `path` is the one given to `removeTree`, with what lies below it added. */
export interface Removal {
  signal: AbortSignal;
  dryRun?: boolean;
  /** Whether a read-only folder is made writable first. */
  unlocks?: boolean;
  /** What stays, and with it the folders that it is in. */
  spared?(path: string, isFolder: boolean, real: string): boolean | Promise<boolean>;
  /** It may return a promise to be waited for. */
  removed?(path: string, isFolder: boolean): unknown;
  failed(path: string, error: unknown): unknown;
}

export async function removeTree(real: string, path: string, removal: Removal): Promise<void> {
  for (const each of await spellingsOf(real)) {
    const stats = await lstat(each).catch(() => undefined);
    await remove(each, path, stats?.isDirectory() === true, removal);
  }
}

/** A name that is not UTF-8 has lost its bytes as text. */
async function spellingsOf(real: string): Promise<Buffer[]> {
  const [folder, name] = [dirname(real), basename(real)];
  if (!name.includes('\ufffd')) return [Buffer.from(real)];
  return (await readdir(folder, 'buffer').catch(() => []))
    .filter((bytes) => String(bytes) === name)
    .map((bytes) => Buffer.concat([Buffer.from(folder + sep), bytes]));
}

/** Returns whether it is gone. Paths are bytes, since a name need not be UTF-8. */
async function remove(
  real: Buffer,
  path: string,
  isFolder: boolean,
  removal: Removal,
): Promise<boolean> {
  if (removal.signal.aborted) throw canceledBy(removal.signal);
  if (await removal.spared?.(path, isFolder, String(real))) return false;
  try {
    if (isFolder && !(await empty(real, path, removal))) return false;
    if (!removal.dryRun) await (isFolder ? rmdir(real) : unlink(real));
  } catch (error) {
    if (systemCode(error) === undefined) throw error;
    if (systemCode(error) === 'ENOENT') return true;
    await removal.failed(path, error);
    return false;
  }
  await removal.removed?.(path, isFolder);
  return true;
}

async function empty(real: Buffer, path: string, removal: Removal): Promise<boolean> {
  const names = await readdir(real, 'buffer');
  const { mode } = await lstat(real);
  if (removal.unlocks && !removal.dryRun && !(mode & OWNER_WRITES))
    await chmod(real, mode | OWNER_WRITES);
  let all = true;
  for (let at = 0; at < names.length; at += AT_ONCE) {
    const folders: [Buffer, string][] = [];
    const removeUnlessFolder = async (name: Buffer): Promise<void> => {
      const inner: [Buffer, string] = [
        Buffer.concat([real, Buffer.from(sep), name]),
        `${path}/${name}`,
      ];
      if ((await lstat(inner[0]).catch(() => undefined))?.isDirectory()) folders.push(inner);
      else if (!(await remove(...inner, false, removal))) all = false;
    };
    await Promise.all(names.slice(at, at + AT_ONCE).map(removeUnlessFolder));
    for (const inner of folders) if (!(await remove(...inner, true, removal))) all = false;
  }
  return all;
}
