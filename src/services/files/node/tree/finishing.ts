// What the receiver of a tree does for many entries at once: flush their folders, and at the very end
// delete what the source lacks and set the folders' own attributes.
import { basename, dirname, sep } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { handled } from '../../../../base/deadlines.js';
import { flushFolder, lstat } from '../descriptors.js';
import type { Excluded } from '../globs.js';
import { isBeingWritten, isPartName } from '../parts.js';
import { removeTree } from '../removal.js';
import type { Attributes } from '../target-file.js';
import type { Note } from './messages.js';
import { setAttributes, type TargetFolder } from './target-folder.js';

/** How long a group waits for more while files are being stored. */
const GROUP_MS = 10;

/** One flush of a folder serves all that were renamed into it since the last. */
export class FolderFlushes {
  #next: Map<string, Promise<void>> | undefined;
  #started: Promise<unknown> = Promise.resolve();
  #last: Promise<unknown> = Promise.resolve();

  constructor(private readonly moreIsComing: () => boolean) {}

  /** Resolves when `folder` has been flushed, and every folder that was asked for before it. */
  flush(folder: string): Promise<void> {
    if (!this.#next) {
      this.#next = new Map();
      this.#started = this.#last.then(async () => {
        if (this.moreIsComing()) await sleep(GROUP_MS);
        this.#next = undefined;
      });
      this.#last = this.#started;
    }
    let flushed = this.#next.get(folder);
    if (!flushed) {
      const own = handled(this.#started.then(() => flushFolder(folder)));
      flushed = handled(this.#last.then(() => own));
      this.#last = flushed.catch(() => {});
      this.#next.set(folder, flushed);
    }
    return flushed;
  }
}

interface Closing {
  signal: AbortSignal;
  dryRun: boolean;
  /** With `preserve`, an earlier transfer may have made folders read-only. */
  unlocks: boolean;
  excluded: Excluded;
  flushes: FolderFlushes;
  /** `error` is what the system threw at `action`. */
  note(note: Omit<Note, 'error'>, failure?: { action: string; error: unknown }): unknown;
}

/** Its tables are by real path, so they grow with what is on the disk and not with what a peer says. */
export class LastSteps {
  readonly #extras = new Map<string, string>();
  readonly #attributes = new Map<string, { path: string; attributes: Attributes }>();
  /** What an entry was written to through a link, though the source may have nothing of that name. */
  readonly behindLinks = new Set<string>();

  /** No more entries come for this folder. */
  add(folder: TargetFolder, path: string, attributes: Attributes | undefined): void {
    const { real } = folder.place;
    for (const name of folder.extras) this.#extras.set(real + sep + name, `${path}/${name}`);
    if (attributes) this.#attributes.set(real, { path, attributes });
  }

  async deleteExtras({ signal, dryRun, unlocks, excluded, flushes, note }: Closing): Promise<void> {
    const kindOf = (isFolder: boolean): Note['kind'] => (isFolder ? 'folder' : 'file');
    const folders = new Set<string>();
    for (const [real, top] of this.#extras) {
      folders.add(dirname(real));
      await removeTree(real, top, {
        signal,
        dryRun,
        unlocks,
        spared: (path, isFolder, at) =>
          isPartName(basename(at))
            ? isBeingWritten(at)
            : this.behindLinks.has(at) || excluded(path, isFolder),
        removed: (path, isFolder) =>
          isPartName(basename(path)) || note({ path, kind: kindOf(isFolder) }),
        failed: (path, error) => note({ path, kind: 'other' }, { action: 'delete', error }),
      });
    }
    if (!dryRun) await Promise.all([...folders].map((folder) => flushes.flush(folder)));
  }

  /** Inner folders were added first. */
  async setAttributes({ signal, note }: Closing): Promise<void> {
    for (const [real, { path, attributes }] of this.#attributes) {
      signal.throwIfAborted();
      await lstat(real)
        .then((stats) => setAttributes(real, stats, attributes))
        .catch((error) => note({ path, kind: 'folder' }, { action: 'set the time of', error }));
    }
  }
}
