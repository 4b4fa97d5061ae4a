// A folder at the receiver, while the entries that belong in it arrive.

import { randomUUID } from 'node:crypto';
import { chmod, mkdir, readdir, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { invalidArgument, MuxlineError } from '../../../../base/errors.js';
import { lstat, secondsOf } from '../descriptors.js';
import { ifMissing, systemCode } from '../disk-error.js';
import { isPartName, partPathOf } from '../parts.js';
import type { Disk } from '../root.js';
import { type Facts, factsOf } from '../scout.js';
import { type Attributes, makeFolders, PERMISSIONS } from '../target-file.js';
import { below } from '../walk.js';
import { folded, type TreeOptions } from './messages.js';

const OWNER_DOES_ALL = 0o700;
/** Times are set to the microsecond, and a double holds them to a quarter of one. */
const SAME_TIME_MS = 0.005;
/** Names in a row that differ in nothing but case. */
const MOST_TWINS = 256;

/** Where an entry goes. */
export interface Place {
  real: string;
  /** What errors call it. */
  label: string;
  /** Whether the way to it, from what was asked for, leads through a link. */
  linked?: boolean;
  /** True if it is known that nothing is there. */
  vacant?: boolean;
  /** False if it is known that no part file is beside it. */
  mayHaveParts?: boolean;
}

/** What is at a place. If that is a link, the place becomes what lies behind it, and the link stays. */
export async function lookAt(place: Place, disk: Disk): Promise<Facts | undefined> {
  const stats = place.vacant ? undefined : await factsOf(place.real);
  if (!stats?.isSymbolicLink()) return stats;
  const real = await disk.follow(place.real, place.label);
  if (real === place.real) return undefined;
  Object.assign(place, { real, linked: true, mayHaveParts: true });
  return stat(real);
}

export function hasTime(stats: Facts, { modifiedMs }: Attributes): boolean {
  return Math.abs(stats.mtimeMs - modifiedMs) < SAME_TIME_MS;
}

export async function setAttributes(real: string, stats: Facts, wanted: Attributes): Promise<void> {
  const mode = wanted.mode & PERMISSIONS;
  // A folder keeps its own setgid and sticky bits.
  const kept = stats.isDirectory() ? stats.mode & 0o3000 : 0;
  if ((stats.mode & PERMISSIONS) !== mode) await chmod(real, mode | kept);
  if (!hasTime(stats, wanted)) await utimes(real, new Date(), secondsOf(wanted.modifiedMs));
}

/** Tells when two names that come one after the other would be one file. */
export class Twins {
  #fold = '';
  #names: string[] = [];

  /** Throws if `name` would replace an entry before it. `folder` is undefined if it cannot be tried. */
  async admit(name: string, label: string, folder: string | undefined): Promise<void> {
    const fold = folded(name);
    if (fold !== this.#fold) [this.#fold, this.#names] = [fold, []];
    for (const other of this.#names) {
      if (other === name || (folder !== undefined && (await areOne(folder, name, other)))) {
        const why =
          other === name ? 'has the same name' : `is "${other}", the same name on that disk`;
        throw invalidArgument(`"${label}" would replace another source, which ${why}`);
      }
    }
    if (this.#names.length < MOST_TWINS) this.#names.push(name);
  }
}

/** No call tells how a file system compares names, so it is tried, in a hidden folder. */
async function areOne(folder: string, name: string, other: string): Promise<boolean> {
  const trial = partPathOf(join(folder, randomUUID()));
  await mkdir(trial, { recursive: true });
  try {
    await writeFile(join(trial, name), '');
    return (await lstat(join(trial, other)).catch(ifMissing)) !== undefined;
  } finally {
    await rm(trial, { recursive: true, force: true });
  }
}

export class TargetFolder {
  readonly twins = new Twins();
  /** Whether it was not there before. */
  made = false;
  #empty = true;
  #mayHaveParts = false;
  /** With `delete`: what it holds that no entry has named yet, by folded name. */
  readonly #unclaimed = new Map<string, string[]>();

  private constructor(readonly place: Place) {}

  /** Makes it if it is missing. */
  static async open(
    place: Place,
    disk: Disk,
    options: TreeOptions,
    attributes: Attributes | undefined,
    top: boolean,
  ): Promise<TargetFolder> {
    const folder = new TargetFolder(place);
    const stats = await lookAt(place, disk);
    if (stats && !stats.isDirectory())
      throw new MuxlineError('NOT_FOUND', `"${place.label}" is there, but is not a folder`);
    folder.made = !stats;
    // Its own permissions are set last, since they may keep its owner out.
    const mode = attributes && (attributes.mode & PERMISSIONS) | OWNER_DOES_ALL;
    if (!stats && !options.dryRun) await folder.#make(mode, top);
    if (stats && attributes && !options.dryRun && (~stats.mode & OWNER_DOES_ALL) !== 0)
      await chmod(place.real, stats.mode | OWNER_DOES_ALL);
    if (!folder.made) await folder.#read(options.delete === true && !place.linked);
    return folder;
  }

  /** Where an entry of this name goes. */
  async placeOf(name: string): Promise<Place> {
    const { real, label, linked } = this.place;
    const place = {
      real: real + sep + name,
      label: below(label, name),
      linked,
      vacant: this.#empty,
      mayHaveParts: this.#mayHaveParts,
    };
    const alike = this.#unclaimed.size > 0 ? this.#unclaimed.get(folded(name)) : undefined;
    if (alike?.includes(name)) alike.splice(alike.indexOf(name), 1);
    // It is there under another spelling, which on this disk is the same.
    else if (alike && (await lstat(place.real).catch(() => undefined))) alike.length = 0;
    return place;
  }

  /** Once every entry has come: the names that `delete` is to remove. */
  get extras(): string[] {
    return [...this.#unclaimed.values()].flat();
  }

  async #make(mode: number | undefined, top: boolean): Promise<void> {
    const { real } = this.place;
    if (top) await makeFolders(join(real, '..'));
    try {
      await mkdir(real, mode);
    } catch (error) {
      // Another transfer may just have made it.
      if (systemCode(error) !== 'EEXIST' || !(await lstat(real)).isDirectory()) throw error;
      this.made = false;
    }
  }

  async #read(deleting: boolean): Promise<void> {
    // A folder may take files and yet not be readable.
    const names = await readdir(this.place.real).catch((error) => {
      if (deleting) throw error;
    });
    this.#empty = names?.length === 0;
    this.#mayHaveParts = names?.some(isPartName) ?? true;
    for (const name of (deleting && names) || []) {
      const fold = folded(name);
      this.#unclaimed.set(fold, [...(this.#unclaimed.get(fold) ?? []), name]);
    }
  }
}
