// The folder that a hub serves. Every path from a peer passes through here, and none comes out
// that lies outside the folder, by its own parts or by a symbolic link.
import { lstat, mkdir, realpath } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { invalidArgument, MuxlineError } from '../../../base/errors.js';
import { MAX_PATH_LENGTH } from '../../../base/limits.js';
import { outsideOf, reaches } from '../../../transport/node/grants.js';
import { ifMissing, onDisk } from './disk-error.js';
import { isPartName } from './parts.js';

/** On Windows these are separators, drives, streams, devices, or other spellings of a name. */
const UNSAFE_ON_WINDOWS = /[\\:]|[. ]$|^(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$)/i;

/** Whether `name` is one plain entry of a folder on this system. */
export function isPlainName(name: string): boolean {
  if (name === '' || name === '.' || name === '..' || /[/\0]/.test(name)) return false;
  return !isPartName(name) && !(sep === '\\' && UNSAFE_ON_WINDOWS.test(name));
}

export function partsOf(path: string): string[] {
  if (path.length > MAX_PATH_LENGTH) throw invalidArgument('The path is too long');
  const parts = path.split('/').filter((part) => part !== '' && part !== '.');
  if (parts.includes('..') || (path.startsWith('/') && parts.length > 0)) throw outside(path);
  const bad = parts.find((part) => !isPlainName(part));
  if (bad !== undefined) throw invalidArgument(`The name ${JSON.stringify(bad)} is not allowed`);
  return parts;
}

/** Whether `path` is `folder` or lies in it. Both are absolute, and no link is followed. */
export function holds(folder: string, path: string): boolean {
  return path === folder || path.startsWith(join(folder, sep));
}

/** Where one end of a transfer reads or writes. */
export interface Disk {
  /** Where a link leads. A link to nothing is either refused, or is itself the answer. */
  follow(link: string, label: string): Promise<string>;
  /** How an error names a path. */
  name(label: string): string;
}

/** A peer's own disk, on which links may lead anywhere. */
export const LOCAL: Disk = {
  follow: async (link) => (await realpath(link).catch(ifMissing)) ?? link,
  name: (label) => `"${label}"`,
};

export class Root implements Disk {
  private constructor(
    readonly path: string,
    /** For a confined token: its folders, as they are written and where they really are. */
    private readonly only?: { folders: readonly string[]; real: string[] },
  ) {}

  /** Creates the folder if it is missing. */
  static open(folder: string): Promise<Root> {
    return onDisk(`serve files from "${folder}"`, async () => {
      await mkdir(folder, { recursive: true });
      return new Root(await realpath(folder));
    });
  }

  /** `label` is what errors call it. */
  static existing(folder: string, label: string): Promise<Root> {
    return onDisk(`open ${label}`, async () => new Root(await realpath(join(folder, sep))));
  }

  /** The same folder, of which only these can be reached. One that leads outside it is left out. */
  async confinedTo(folders: readonly string[]): Promise<Root> {
    const real = await Promise.all(folders.map((folder) => this.resolve(folder).catch(() => [])));
    return new Root(this.path, { folders, real: real.flat() });
  }

  /** Or a file could take the place of one, which the token could then not remove. */
  async makeOwnFolders(): Promise<void> {
    for (const folder of this.only?.real ?? [])
      await mkdir(folder, { recursive: true }).catch(() => {});
  }

  /** Whether a listing may show it: it is in a token's folders, or on the way to one. */
  shows(path: string): boolean {
    return !this.only || reaches(this.only, 'folders', path) || this.#isAbove(path);
  }

  /** Where `path` is or would be, with every link followed. */
  async resolve(path: string): Promise<string> {
    partsOf(path);
    // Before the disk is asked, so that no error tells what is there.
    if (this.only && !reaches(this.only, 'folders', path)) throw this.#beyond(path);
    const real = await this.#realOf(path).catch(async (error) => {
      // Nor may it tell what lies behind a link that leads elsewhere.
      const above = partsOf(path).slice(0, -1).join('/');
      if (this.only && above !== '' && reaches(this.only, 'folders', above))
        await this.resolve(above);
      throw error;
    });
    return this.#within(real, path);
  }

  /** As `resolve`, but it may also be a folder above a token's own, to be looked at and not changed. */
  resolveOnTheWay(path: string): Promise<string> {
    return this.#isAbove(path) ? this.#realOf(path) : this.resolve(path);
  }

  #isAbove(path: string): boolean {
    const start = path
      .split('/')
      .flatMap((part) => (part === '' || part === '.' ? [] : `${part}/`))
      .join('');
    return this.only?.folders.some((folder) => folder.startsWith(start)) ?? false;
  }

  #within(real: string, label: string): string {
    if (!this.only || this.only.real.some((folder) => holds(folder, real))) return real;
    throw this.#beyond(label);
  }

  #beyond(path: string): MuxlineError {
    return new MuxlineError(
      'FORBIDDEN',
      `This token ${outsideOf('folders', this.only?.folders, path)}`,
    );
  }

  /** Tries the path, then its folder, and then halves its way to the longest start of it that is there. */
  async #realOf(path: string): Promise<string> {
    const parts = partsOf(path);
    const startOf = (count: number): string => join(this.path, ...parts.slice(0, count));
    let [there, absent] = [-1, parts.length + 1];
    let real: string | undefined;
    while (absent - there > 1) {
      const count = absent >= parts.length ? absent - 1 : (there + absent) >> 1;
      const found = await realpath(startOf(count)).catch(ifMissing);
      if (found === undefined) absent = count;
      else [there, real] = [count, found];
    }
    // A link to nothing would let a write create its target, wherever that is.
    if (there < parts.length && (await lstat(startOf(absent)).catch(ifMissing))?.isSymbolicLink())
      throw broken(path);
    if (real === undefined || !holds(this.path, real)) throw outside(path);
    return join(real, ...parts.slice(there));
  }

  async follow(link: string, label: string): Promise<string> {
    const real = await realpath(link).catch(ifMissing);
    if (real === undefined) throw broken(label);
    if (!holds(this.path, real)) throw outside(label);
    return this.#within(real, label);
  }

  name(label: string): string {
    return `"${label}" on the hub`;
  }

  /** As `resolve`, but a link at the end of the path is itself the entry. */
  async resolveEntry(path: string): Promise<string> {
    const parts = partsOf(path);
    const name = parts.pop();
    if (name === undefined)
      throw new MuxlineError('FORBIDDEN', "The hub's root folder cannot be removed or moved");
    const folder = parts.join('/');
    if (this.only && !reaches(this.only, 'folders', folder)) {
      if (!reaches(this.only, 'folders', path)) throw this.#beyond(path);
      throw new MuxlineError(
        'FORBIDDEN',
        `A token cannot remove or move its own folder, "${path}"`,
      );
    }
    return join(await this.resolve(folder), name);
  }
}

function broken(path: string): MuxlineError {
  return new MuxlineError('FORBIDDEN', `"${path}" goes through a broken symbolic link`);
}

function outside(path: string): MuxlineError {
  const message = `"${path}" leads outside the root folder. Give a path relative to it`;
  return new MuxlineError('FORBIDDEN', message);
}
