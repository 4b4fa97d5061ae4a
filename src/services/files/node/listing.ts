// What a hub has under a path: its entries, those that match a pattern, and the part files among them.
import { readdir } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { invalidArgument, MuxlineError } from '../../../base/errors.js';
import { MAX_GLOB_MATCHES, MAX_TIMER_MS } from '../../../base/limits.js';
import type { Turn } from '../../../service/conversation.js';
import type { FileEntry } from '../messages.js';
import { lstat } from './descriptors.js';
import { diskError, systemCode } from './disk-error.js';
import { isGlob, nameMatcher } from './globs.js';
import { isBeingWritten, isPartName } from './parts.js';
import { removeTree } from './removal.js';
import { isPlainName, partsOf, type Root } from './root.js';
import { below, type Found, isAbsent, startAt, type WalkOptions, walk } from './walk.js';

/** Throws unless it is a file or a folder. */
export async function find(root: Root, path: string, onTheWay = false): Promise<Found> {
  const real = await (onTheWay ? root.resolveOnTheWay(path) : root.resolve(path));
  const found = await startAt(real, partsOf(path).at(-1) ?? '', path);
  if (found.type === 'other') throw invalidArgument(`"${path}" is not a regular file`);
  return found;
}

/** As `find`, and tells whether the path itself is a link. */
export async function describe(root: Root, path: string): Promise<FileEntry> {
  const found = await find(root, path, true);
  const folder = await root.resolveOnTheWay(partsOf(path).slice(0, -1).join('/'));
  const link = found.name !== '' && (await lstat(join(folder, found.name))).isSymbolicLink();
  return entryOf({ ...found, link }, found.name);
}

function entryOf({ type, stats, link, error }: Found, name: string): FileEntry {
  return {
    name,
    type,
    size: type === 'file' ? (stats?.size ?? 0) : 0,
    modifiedMs: Math.round(stats?.mtimeMs ?? 0),
    link,
    mode: stats && stats.mode & 0o777,
    error: error?.message,
  };
}

export async function* entriesOf(
  root: Root,
  path: string,
  { recursive, parts }: { recursive?: boolean; parts?: boolean },
  pace: Pick<WalkOptions, 'turn' | 'held'> = {},
): AsyncGenerator<FileEntry> {
  const top = await find(root, path, true);
  const excluded = (inner: string): boolean =>
    !root.shows(below(path, inner.slice(top.name.length + 1)));
  if (top.type === 'file' && !parts) yield await describe(root, path);
  for await (const found of walk(root, top, {
    levels: recursive ? undefined : 1,
    parts,
    ...pace,
    excluded,
  })) {
    if (found.depth === 0 && found.error) throw found.error;
    if (found.depth > 0 && (!parts || found.error || isPartName(found.name)))
      yield entryOf(found, found.path.slice(top.name.length + 1));
  }
}

interface Cost {
  turn?: Turn;
  /** Hears of memory that is kept, and may throw. */
  hold?(bytes: number): void;
}

/** What a path that is found takes beyond its letters. */
const FOUND_BYTES = 1280;

/** What the paths stand for. One that is there as it is written is no pattern. */
export async function findAll(
  root: Root,
  paths: string[],
  signal: AbortSignal,
  cost: Cost = {},
): Promise<Found[]> {
  const all: Found[] = [];
  const attempt = (path: string): Promise<Found> =>
    find(root, path).catch((cause) => {
      const name = posix.basename(path);
      const error = diskError(`read ${root.name(path)}`, cause);
      return {
        name,
        depth: 0,
        path: name,
        label: path,
        real: '',
        type: 'other',
        link: false,
        error,
      };
    });
  for (const path of paths) {
    const literal = await attempt(path);
    const matches = literal.error && isGlob(path) ? await expand(root, path, signal, cost) : [];
    if (matches.length === 0) all.push(literal);
    for (const match of matches) {
      signal.throwIfAborted();
      const found = await attempt(match);
      // What a folder's transfer would leave out is left out here too.
      if (isAbsent(found.error?.cause)) found.error = undefined;
      if (found.error || found.type === 'folder' || !path.endsWith('/')) all.push(found);
    }
    checkCount(all.length);
  }
  return all;
}

async function expand(
  root: Root,
  pattern: string,
  signal: AbortSignal,
  { turn, hold }: Cost,
): Promise<string[]> {
  let paths = [''];
  for (const part of partsOf(pattern)) {
    const matches = nameMatcher(part);
    const next: string[] = [];
    for (const folder of paths) {
      signal.throwIfAborted();
      const names = await root.resolveOnTheWay(folder).then(
        (real) => readdir(real).catch(unlessAbsent),
        () => [],
      );
      for (const name of names) {
        await turn?.();
        signal.throwIfAborted();
        if (!isPlainName(name) || !matches(name) || !root.shows(below(folder, name))) continue;
        checkCount(next.push(below(folder, name)));
        hold?.(FOUND_BYTES + 4 * (folder.length + name.length));
      }
    }
    paths = next;
  }
  return paths;
}

function unlessAbsent(error: unknown): string[] {
  if (['ENOENT', 'ENOTDIR'].includes(systemCode(error) ?? '')) return [];
  throw error;
}

function checkCount(count: number): void {
  if (count <= MAX_GLOB_MATCHES) return;
  const why = `The patterns match more than ${MAX_GLOB_MATCHES} paths. Get their folder instead`;
  throw new MuxlineError('LIMIT_EXCEEDED', why);
}

/** Removes part files that have not grown for `afterMs`, now and then. Returns the function that stops it. */
export function expireParts(root: Root, afterMs: number): () => Promise<void> {
  const stop = new AbortController();
  const { signal } = stop;
  let timer: NodeJS.Timeout | undefined;
  const sweep = async (): Promise<void> => {
    try {
      for await (const { name, real, link, stats } of walk(root, await find(root, ''), {
        parts: true,
      })) {
        if (signal.aborted) return;
        const old = stats && Date.now() - stats.mtimeMs > afterMs;
        if (old && !link && isPartName(name) && !isBeingWritten(real))
          await removeTree(real, name, { signal, failed: () => {} });
      }
    } catch {
      // The folder cannot be read just now, and the next sweep tries again.
    }
    const again = (): void => {
      sweeping = sweep();
    };
    if (!signal.aborted) timer = setTimeout(again, Math.min(afterMs / 2, MAX_TIMER_MS)).unref();
  };
  let sweeping = sweep();
  return () => {
    stop.abort();
    clearTimeout(timer);
    return sweeping;
  };
}
