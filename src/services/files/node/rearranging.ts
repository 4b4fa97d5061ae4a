// Removing and moving what a hub has.
import { readdir, readlink, realpath, rmdir, stat } from 'node:fs/promises';
import { dirname, isAbsolute, join, posix, resolve } from 'node:path';
import { invalidArgument, MuxlineError } from '../../../base/errors.js';
import { flushFolder, lstat, rename, unlink } from './descriptors.js';
import { diskError, ifMissing, systemCode } from './disk-error.js';
import { isPartName, removeParts } from './parts.js';
import { removeTree } from './removal.js';
import { holds, partsOf, type Root } from './root.js';
import { makeFolders } from './target-file.js';

export async function remove(
  root: Root,
  path: string,
  recursive: boolean,
  signal: AbortSignal,
): Promise<void> {
  const name = posix.basename(path);
  if (isPartName(name)) return unlink(join(await root.resolve(posix.dirname(path)), name));
  const entry = await root.resolveEntry(path);
  const hadParts = await removeParts(entry);
  const stats = await (hadParts ? lstat(entry).catch(ifMissing) : lstat(entry));
  if (!stats?.isDirectory()) return stats && unlink(entry);
  // A folder that is listed as empty may still hold part files.
  if (!recursive && !(await readdir(entry).catch(() => [''])).every(isPartName))
    return rmdir(entry);
  let failure: MuxlineError | undefined;
  await removeTree(entry, partsOf(path).join('/'), {
    signal,
    failed: (inner, error) => {
      failure ??= diskError(`remove ${root.name(inner)}`, error);
    },
  });
  if (failure) throw failure;
}

/** Returns where it now is. */
export async function move(root: Root, from: string, to: string): Promise<string> {
  const source = await root.resolveEntry(from);
  const parts = partsOf(to);
  await checkLinks(source, source, from);
  if (to.endsWith('/') || (await stat(await root.resolve(to)).catch(ifMissing))?.isDirectory())
    parts.push(partsOf(from).at(-1) as string);
  const label = parts.join('/');
  const target = await root.resolveEntry(label);
  if (target !== source && holds(source, target))
    throw invalidArgument(`"${from}" cannot be moved into itself`);
  await makeFolders(dirname(target));
  await rename(source, target).catch((error) => {
    if (systemCode(error) !== 'ENOTEMPTY') throw error;
    throw invalidArgument(
      `"${from}" cannot be moved: the folder "${label}" is there, and is not empty`,
    );
  });
  await removeParts(source);
  for (const folder of new Set([dirname(target), dirname(source)])) await flushFolder(folder);
  return label;
}

/**
 * A transfer checks each folder once. A link that leads elsewhere could be moved into that folder's place
 * afterwards, and lead the transfer outside the root. So a link moves only together with its target.
 */
async function checkLinks(top: string, path: string, label: string): Promise<void> {
  const stats = await lstat(path);
  if (stats.isSymbolicLink()) {
    const text = await readlink(path);
    const highest = resolve(dirname(path), /^(\.\.?\/)*/.exec(`${text}/`)?.[0] ?? '');
    const real = await realpath(path).catch(() => undefined);
    if (!isAbsolute(text) && holds(top, highest) && real && holds(top, real)) return;
    const why = `"${label}" cannot be moved: it is a symbolic link to something that does not move with it`;
    throw new MuxlineError('FORBIDDEN', why);
  }
  if (!stats.isDirectory()) return;
  for (const inner of await readdir(path, { withFileTypes: true })) {
    if (inner.isDirectory() || inner.isSymbolicLink())
      await checkLinks(top, join(path, inner.name), `${label}/${inner.name}`);
  }
}
