// Goes through a folder and all below it, for listings and for transfers. It holds the names of the
// folders that it is in, and nothing else. What goes wrong with one entry is noted on that entry.
import { readdir, stat } from 'node:fs/promises';
import { sep } from 'node:path';
import type { MuxlineError } from '../../../base/errors.js';
import type { Turn } from '../../../service/conversation.js';
import type { FileEntry } from '../messages.js';
import { diskError, systemCode } from './disk-error.js';
import type { Excluded } from './globs.js';
import { isPartName } from './parts.js';
import { type Disk, isPlainName } from './root.js';
import { type Facts, factsOf } from './scout.js';

/** Entries that are looked at together, while those before them are used. */
const BATCH = 128;
/** What a name takes beyond its letters. */
const NAME_BYTES = 48;

export interface Found {
  name: string;
  /** 0 for what was asked for. */
  depth: number;
  /** From the name of what was asked for on. */
  path: string;
  /** What errors call it. */
  label: string;
  /** Where it is, with every link followed. */
  real: string;
  type: FileEntry['type'];
  link: boolean;
  /** Undefined if the type is `other`. */
  stats?: Facts;
  /** Why it, or what it holds, cannot be read. */
  error?: MuxlineError;
}

export interface WalkOptions {
  /** How many levels of folders to enter. */
  levels?: number;
  excluded?: Excluded;
  parts?: boolean;
  turn?: Turn;
  /** Kept up to date with about what the names of the folders that it is in take. */
  held?: { bytes: number };
  order?: (names: string[]) => string[];
}

export function below(folder: string, name: string): string {
  return folder === '' || folder.endsWith('/') ? folder + name : `${folder}/${name}`;
}

/** Where a walk starts. Throws if it is not there. */
export async function startAt(real: string, name: string, label: string): Promise<Found> {
  const start = { name, depth: 0, path: name, label, real, link: false };
  return described({ ...start, type: 'other' }, await stat(real));
}

function described(found: Found, stats: Facts): Found {
  if (stats.isFile() || stats.isDirectory()) {
    found.type = stats.isFile() ? 'file' : 'folder';
    found.stats = stats;
  }
  return found;
}

/** Whether an error says only that an entry has gone, or is a link that is broken or leads outside. */
export function isAbsent(error: unknown): boolean {
  return ['ENOENT', 'ELOOP', 'ENOTDIR', undefined].includes(systemCode(error));
}

async function look(disk: Disk, folder: Found, name: string): Promise<Found> {
  const found: Found = {
    name,
    depth: folder.depth + 1,
    path: `${folder.path}/${name}`,
    label: below(folder.label, name),
    real: folder.real + sep + name,
    type: 'other',
    link: false,
    stats: undefined,
  };
  try {
    const stats = await factsOf(found.real);
    // It has gone, or its name is not UTF-8.
    if (!stats) return found;
    if (!stats.isSymbolicLink()) return described(found, stats);
    const real = await disk.follow(found.real, found.label);
    return described({ ...found, real, link: true }, await stat(real));
  } catch (error) {
    return isAbsent(error)
      ? found
      : { ...found, error: diskError(`read ${disk.name(found.label)}`, error) };
  }
}

/** Each folder comes just before what it holds. Links to folders are not entered, since they may loop. */
export async function* walk(
  disk: Disk,
  start: Found,
  { levels = Infinity, excluded, parts, turn, held, order = byName }: WalkOptions,
): AsyncGenerator<Found> {
  const enter = (folder: Found, names: string[]): (() => Promise<Found[]>) => {
    let at = 0;
    const bytes = held ? names.reduce((sum, name) => sum + name.length + NAME_BYTES, 0) : 0;
    if (held) held.bytes += bytes;
    const fetch = (): Promise<Found[]> => {
      at += BATCH;
      return Promise.all(names.slice(at - BATCH, at).map((name) => look(disk, folder, name)));
    };
    let ahead = fetch();
    return async () => {
      const batch = await ahead;
      if (batch.length === 0 && held) held.bytes -= bytes;
      if (batch.length === 0) return batch;
      await turn?.();
      ahead = fetch();
      return batch.reverse();
    };
  };
  const shown = (name: string): boolean =>
    isPlainName(name) || (parts === true && isPartName(name));
  const stack = [{ batch: [start], more: async (): Promise<Found[]> => [] }];
  for (let level = stack.at(-1); level; level = stack.at(-1)) {
    if (level.batch.length === 0) level.batch = await level.more();
    const found = level.batch.pop();
    if (!found) stack.pop();
    const left = !found || excluded?.(found.path, found.type === 'folder' && !found.link);
    if (!found || (left && (await left))) continue;
    if (found.type === 'folder' && !found.link && found.depth < levels) {
      try {
        const names = await readdir(found.real);
        if (names.length > BATCH) await turn?.();
        stack.push({ batch: [], more: enter(found, order(names.filter(shown))) });
      } catch (error) {
        found.error = diskError(`read ${disk.name(found.label)}`, error);
      }
    }
    yield found;
  }
}

function byName(names: string[]): string[] {
  return names.sort();
}
