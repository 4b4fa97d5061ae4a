// Part files, and who writes each. One lies hidden beside its target, holds just the file's first bytes,
// and has no format.
import { constants } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { canceledBy } from '../../../base/abort.js';
import { deferred } from '../../../base/deadlines.js';
import { MuxlineError } from '../../../base/errors.js';
import type { Held } from '../messages.js';
import { lstat, unlink } from './descriptors.js';
import { ifMissing } from './disk-error.js';
import { SourceFile, sha256Of } from './source-file.js';

export const NEW_FILE = constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL;

export function isPartName(name: string): boolean {
  return /^\.muxline-[0-9a-f]{16}\.part$/i.test(name);
}

/** Named by a hash, because the file's own name may be as long as a name can be. */
export function partPathOf(path: string): string {
  const key = sha256Of(Buffer.from(basename(path))).slice(0, 16);
  return join(dirname(path), `.muxline-${key}.part`);
}

/** A target's part file, and where that is set aside while a resumed transfer copies it. */
function partPathsOf(path: string): [part: string, aside: string] {
  const part = partPathOf(path);
  return [part, partPathOf(part)];
}

/** The longer of those that are there. */
export async function longestPart(
  path: string,
): Promise<{ path: string; size: number } | undefined> {
  let longest: { path: string; size: number } | undefined;
  for (const part of partPathsOf(path)) {
    const stats = await lstat(part).catch(() => undefined);
    if (stats?.isFile() && stats.size >= (longest?.size ?? 0))
      longest = { path: part, size: stats.size };
  }
  return longest;
}

/** What an earlier try left. A part that cannot be read is no part. */
export async function heldFor(path: string, signal: AbortSignal): Promise<Held | undefined> {
  const part = await longestPart(path);
  const hash = async (file: SourceFile): Promise<Held> => ({
    offset: file.size ?? 0,
    sha256: await file.sha256(signal),
  });
  return part && SourceFile.use(part.path, '', hash).catch(() => undefined);
}

/** Returns whether there were any. */
export async function removeParts(path: string): Promise<boolean> {
  const remove = (part: string): Promise<boolean | undefined> =>
    unlink(part).then(() => true, ifMissing);
  return (await Promise.all(partPathsOf(path).map(remove))).includes(true);
}

/** Who writes one file. */
export interface Writer {
  /** What it is a part of. Through links, one transfer may come to the same file twice. */
  transfer: unknown;
  stop: AbortController;
}

/** Those of this process, by part file. */
const writers = new Map<string, Writer & { done: Promise<void> }>();

export function isBeingWritten(partPath: string): boolean {
  return writers.has(partPath);
}

/**
 * Makes `writer` the only one of `path` until the returned function is called. Another transfer's is
 * stopped: it is most often the same user's last try, on a link whose loss we have yet to notice.
 */
export async function claim(path: string, label: string, writer: Writer): Promise<() => void> {
  const part = partPathOf(path);
  const { signal } = writer.stop;
  for (let other = writers.get(part); other && !signal.aborted; other = writers.get(part)) {
    if (other.transfer !== writer.transfer)
      other.stop.abort(new MuxlineError('CANCELED', `A newer transfer of "${label}" took over`));
    await other.done;
  }
  if (signal.aborted) throw canceledBy(signal);
  const done = deferred();
  writers.set(part, { ...writer, done: done.promise });
  return () => {
    writers.delete(part);
    done.resolve();
  };
}
