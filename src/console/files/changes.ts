// What a user can do to one folder's entries. Each asks first, and none replaces anything unasked.
import type { FileEntry, Peer } from '../../browser.js';
import { count } from '../format.js';

export function namesOf(entries: FileEntry[]): string {
  return entries.length > 3
    ? count(entries.length, 'name')
    : entries.map(({ name }) => name).join(', ');
}

export class Changes {
  constructor(
    private readonly files: Peer['files'],
    /** The hub's top folder and the open one, each with a slash at its end. */
    private readonly top: string,
    private readonly folder: string,
  ) {}

  async makeFolder(): Promise<void> {
    const name = await this.#newName('Name of the new folder');
    if (name) await this.files.makeFolder(this.folder + name);
  }

  async rename({ name: old }: FileEntry): Promise<void> {
    const name = await this.#newName(`Rename ${old} to`, old);
    if (name) await this.files.move(this.folder + old, this.folder + name);
  }

  async move(entries: FileEntry[]): Promise<void> {
    const here = this.folder.slice(this.top.length);
    const given = prompt(`Move ${namesOf(entries)} to this folder, counted from the top`, here);
    if (given === null) return;
    const target = `${this.top}${given.trim()}/`.replace(/\/+/g, '/');
    if (target === this.folder) return;
    await this.#checkFree(
      target,
      entries.map(({ name }) => name),
    );
    for (const { name } of entries) await this.files.move(this.folder + name, target);
  }

  async remove(entries: FileEntry[]): Promise<void> {
    const inside = entries.some(({ type }) => type === 'folder') ? ' and all that is inside' : '';
    if (!confirm(`Remove ${namesOf(entries)}${inside}?`)) return;
    for (const { name, type } of entries)
      await this.files.remove(this.folder + name, { recursive: type === 'folder' });
  }

  async #newName(question: string, old = ''): Promise<string | undefined> {
    const name = prompt(question, old)?.trim();
    if (!name || name === old) return undefined;
    if (name.includes('/') || name === '.')
      throw new Error('A name cannot hold a slash, or be a dot');
    await this.#checkFree(this.folder, [name]);
    return name;
  }

  async #checkFree(folder: string, names: string[]): Promise<void> {
    const there = await this.files.list(folder).catch((error) => {
      if (error.code === 'NOT_FOUND') return [];
      throw error;
    });
    const taken = there.filter(({ name }) => names.includes(name));
    if (taken.length > 0) throw new Error(`That folder has ${namesOf(taken)} already`);
  }
}
