// A folder is its files, several at a time, under one count of progress.
import { readdir, stat } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { canceledBy, whenAborted } from '../../../dispatcher/abort.js';
import type { Dispatcher } from '../../../dispatcher/dispatcher.js';
import { invalidArgument } from '../../../wire/errors.js';
import * as messages from '../messages.js';
import { ask, type TransferOptions, type TransferResult } from '../transfer.js';
import { isPlainName } from './root.js';
import { isPartName } from './target-file.js';

/** Enough to hide the round trips and flushes of small files. */
const FILES_AT_ONCE = 16;

/** Paths are relative to the folder, which is itself the empty path. */
export interface Tree {
  folders: string[];
  files: { path: string; size: number }[];
  skipped: string[];
}

export interface TreeSteps {
  makeFolder(path: string, signal: AbortSignal): Promise<unknown>;
  isThere(path: string, size: number, signal: AbortSignal): Promise<boolean>;
  transfer(path: string, options: TransferOptions): Promise<TransferResult>;
}

type Entry = { name: string; type?: messages.FileEntry['type']; size: number; link: boolean };

/** Links to folders are not followed, since they may form a loop. */
async function walk(list: (folder: string) => Promise<Entry[]>): Promise<Tree> {
  const tree: Tree = { folders: [''], files: [], skipped: [] };
  for (const folder of tree.folders) {
    for (const { name, type, size, link } of await list(folder)) {
      const path = posix.join(folder, name);
      if (type === 'file') tree.files.push({ path, size });
      else if (type === 'folder' && !link) tree.folders.push(path);
      else tree.skipped.push(path);
    }
  }
  return tree;
}

export function walkLocal(top: string): Promise<Tree> {
  return walk(async (folder) => {
    const entries: Entry[] = [];
    for (const found of await readdir(join(top, folder), { withFileTypes: true })) {
      if (isPartName(found.name)) continue;
      const stats = await stat(join(top, folder, found.name)).catch(() => undefined);
      const type = stats?.isFile() ? 'file' : stats?.isDirectory() ? 'folder' : undefined;
      entries.push({
        name: found.name,
        type,
        size: stats?.size ?? 0,
        link: found.isSymbolicLink(),
      });
    }
    return entries;
  });
}

/** A path in the hub's folder `top`. It names another hub only if `top` did. */
export function below(top: string, path: string): string {
  const folder = top.replace(/\/+$/, '');
  if (folder === '') return `./${path}`;
  return `${top.includes('/') ? '' : './'}${folder}/${path}`;
}

export function walkHub(dispatcher: Dispatcher, top: string, signal?: AbortSignal): Promise<Tree> {
  return walk((folder) =>
    ask(dispatcher, messages.LIST, { signal, meta: { path: below(top, folder) } }, (line) => {
      const entry = messages.entry(line);
      if (isPlainName(entry.name)) return entry;
      throw invalidArgument(
        `The hub lists ${JSON.stringify(entry.name)}, which is no name for a file here`,
      );
    }),
  );
}

export async function transferTree(
  path: string,
  { folders, files, skipped }: Tree,
  { signal, priority, onProgress }: TransferOptions,
  steps: TreeSteps,
): Promise<TransferResult> {
  const total = files.reduce((sum, { size }) => sum + size, 0);
  const result: TransferResult = { path, size: 0, reusedBytes: 0, files: files.length, skipped };
  let bytes = 0;
  await eachAtOnce(folders, signal, steps.makeFolder);
  await eachAtOnce(files, signal, async ({ path: file, size }, stop) => {
    let counted = 0;
    const reached = (progress: { bytes: number }): void => {
      bytes += progress.bytes - counted;
      counted = progress.bytes;
      onProgress?.({ bytes, total });
    };
    const done = (await steps.isThere(file, size, stop))
      ? { size, reusedBytes: size }
      : await steps.transfer(file, { signal: stop, priority, onProgress: reached });
    reached({ bytes: done.size });
    result.size += done.size;
    result.reusedBytes += done.reusedBytes;
  });
  return result;
}

/** The first failure stops the others, and is thrown once they have all let go. */
async function eachAtOnce<Item>(
  items: Item[],
  signal: AbortSignal | undefined,
  work: (item: Item, stop: AbortSignal) => Promise<unknown>,
): Promise<void> {
  if (signal?.aborted) throw canceledBy(signal);
  const stop = new AbortController();
  const unwatch = signal && whenAborted(signal, () => stop.abort(canceledBy(signal)));
  const queue = items.values();
  const worker = async (): Promise<void> => {
    for (const item of queue) {
      if (stop.signal.aborted) return;
      await work(item, stop.signal).catch((error) => stop.abort(error));
    }
  };
  await Promise.all(Array.from({ length: FILES_AT_ONCE }, worker));
  unwatch?.();
  if (stop.signal.aborted) throw stop.signal.reason;
}
