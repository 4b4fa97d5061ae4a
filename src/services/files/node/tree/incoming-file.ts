// One file at the receiver: say what is there already, answer the sender's questions, and store what comes.
import { dirname } from 'node:path';
import { whenAborted } from '../../../../base/abort.js';
import { Slots } from '../../../../base/slots.js';
import { DamagedError } from '../../digest.js';
import type { Held } from '../../messages.js';
import { close, open, READING } from '../descriptors.js';
import type { Outlet } from '../outlet.js';
import { claim, heldFor, longestPart, removeParts } from '../parts.js';
import type { Disk } from '../root.js';
import type { Facts } from '../scout.js';
import { headOf, SourceFile } from '../source-file.js';
import { type Attributes, checkReplaceable, checkSize, TargetFile } from '../target-file.js';
import { Chunker, MAX_CHUNKS, recordOf } from './chunks.js';
import { FolderFlushes } from './finishing.js';
import type { Done, FromReceiver, Listed, TreeOptions, Watcher } from './messages.js';
import { hasTime, lookAt, type Place, setAttributes } from './target-folder.js';
import type { Tasks } from './tasks.js';

export interface ReceiveOptions extends TreeOptions {
  disk: Disk;
  maxBytes: number;
  /** The sender may not read, so it learns nothing of the files that are here. */
  blind?: boolean;
  watcher?: Watcher;
}

export type Outcome = Omit<Done, 'id'>;

/** Adds a file's bytes, or ranges of the old file. Returns the SHA-256 that the sender gave, unless `signal` aborts. */
export type Fill = (
  add: (bytes: Uint8Array) => Promise<void> | undefined,
  copy: (offset: number, size: number) => Promise<void>,
  signal: AbortSignal,
) => Promise<string>;

/** What the files of one transfer share. */
export class Receiving {
  readonly looking = new Slots(128);
  readonly hashing = new Slots(2);
  readonly signing = new Slots(1);
  /** Files that have begun to arrive, and are not yet in place. */
  storing = 0;
  readonly flushes = new FolderFlushes(() => this.storing > 0);

  constructor(
    readonly outlet: Outlet<FromReceiver>,
    readonly tasks: Tasks,
    readonly options: ReceiveOptions,
  ) {}
}

export function attributesOf({ mode, modifiedMs }: Listed, options: TreeOptions) {
  const given = options.preserve && mode !== undefined && modifiedMs !== undefined;
  return given ? { mode, modifiedMs } : undefined;
}

export class IncomingFile {
  /** True from an offer until the sender has said what it does about it. */
  offered = false;
  held: Held | undefined;
  /** The questions that the sender may still ask. */
  readonly questions = new Set<'hash' | 'sign'>();
  /** The sender has no use for more of the signature. */
  enough = false;
  #old: Facts | undefined;
  /** Whether the sender has been told of the old file, and so may copy from it. */
  #compared = false;
  readonly #attributes: Attributes | undefined;

  constructor(
    private readonly receiving: Receiving,
    readonly id: number,
    readonly entry: Listed,
    readonly place: Place,
  ) {
    this.#attributes = attributesOf(entry, receiving.options);
  }

  /** Makes the offer, unless the outcome is known without one. */
  async examine(): Promise<Outcome | undefined> {
    const { id, place, entry, receiving } = this;
    const { options, tasks } = receiving;
    const { size = 0 } = entry;
    tasks.check();
    checkSize(size, { label: place.label, maxBytes: options.maxBytes });
    const old = await lookAt(place, options.disk);
    checkReplaceable(old, place.label);
    this.#old = old;
    const alike = old?.size === size && !options.blind;
    if (alike && this.#attributes && hasTime(old, this.#attributes)) return this.#keep(undefined);
    if (place.mayHaveParts !== false) place.mayHaveParts = !!(await longestPart(place.real));
    if (place.mayHaveParts && !options.dryRun) {
      (await this.#claim())();
      this.held = await heldFor(place.real, tasks.signal);
    }
    const head = alike ? await headOf(place.real, place.label).catch(() => undefined) : undefined;
    this.#compared = old !== undefined && !options.blind;
    if (this.#compared) this.questions.add('hash').add('sign');
    this.offered = true;
    const offer = {
      id,
      size: this.#compared ? old?.size : undefined,
      head: head?.sha256,
      held: this.held,
    };
    receiving.outlet.say({ type: 'offer', ...offer });
    return undefined;
  }

  async hash(): Promise<void> {
    const { hashing, outlet, tasks } = this.receiving;
    const sha256 = await hashing.run(() => this.#readOld((file) => file.sha256(tasks.signal)));
    outlet.say({ type: 'hash', id: this.id, sha256 });
  }

  async sign(least: number): Promise<void> {
    const { id } = this;
    const { signing, outlet, tasks } = this.receiving;
    const sign = async (file: SourceFile): Promise<void> => {
      const chunker = new Chunker(
        file.fd,
        0,
        Math.min(file.size ?? 0, this.#old?.size ?? 0),
        least,
      );
      for (let left = MAX_CHUNKS; left > 0 && !this.enough && (await chunker.refill()); ) {
        tasks.check();
        const records: Buffer[] = [];
        for (; left > 0 && chunker.ready; left--) {
          const chunk = chunker.peek();
          chunker.at += chunk.length;
          records.push(recordOf(chunk));
        }
        const bytes = Buffer.concat(records);
        outlet.say({ type: 'chunks', id, size: bytes.length }, bytes);
        await outlet.room();
      }
    };
    await signing.run(() => this.#readOld(sign));
    if (!this.enough) outlet.say({ type: 'chunks', id, size: 0, last: true });
  }

  /** The sender has found the old file to be the same. */
  async same(sha256: string): Promise<Outcome> {
    const { options, flushes } = this.receiving;
    if (!this.#compared) throw new DamagedError('INVALID_ARGUMENT', 'There is no such file here');
    const outcome = await this.#keep(sha256);
    // The try that stored it may have ended before this.
    if (!options.dryRun) await flushes.flush(dirname(this.place.real));
    return outcome;
  }

  /** Undefined if it has been offered anew. `placed` is called when only its folder's flush is left. */
  async store(offset: number, fill: Fill, placed: () => void): Promise<Outcome | undefined> {
    const { id, entry, receiving } = this;
    const { tasks, options, flushes, outlet } = receiving;
    const { real: path, label, mayHaveParts = true } = this.place;
    const { maxBytes, watcher } = options;
    const target = { path, label, old: this.#old, mayHaveParts, resumable: true, maxBytes };
    tasks.check();
    let reusedBytes = offset;
    let oldFd: number | undefined;
    let release: (() => void) | undefined;
    let stored: { size: number; sha256: string };
    // A newer transfer stops this file alone.
    const stop = new AbortController();
    const unwatch = whenAborted(tasks.signal, () => stop.abort(tasks.signal.reason));
    const fillPart = (part: TargetFile): Promise<string> => {
      const report = (): void => watcher?.reached(entry, part.size);
      const add = (bytes: Uint8Array): Promise<void> | undefined => {
        const full = part.add(bytes);
        report();
        return full;
      };
      const copy = async (from: number, size: number): Promise<void> => {
        if (!this.#compared) throw new DamagedError('INVALID_ARGUMENT', 'There is no old file');
        reusedBytes += size;
        oldFd ??= await open(path, READING).catch(() => undefined);
        if (oldFd !== undefined) await part.copy(oldFd, from, size, report);
      };
      report();
      return fill(add, copy, stop.signal);
    };
    receiving.storing++;
    try {
      release = await this.#claim(stop);
      const attributes = this.#attributes;
      stored = await TargetFile.write({ ...target, attributes }, offset, stop.signal, fillPart);
    } catch (error) {
      const failedCheck = error instanceof DamagedError && error.code === 'HANDLER_FAILED';
      if (!failedCheck || reusedBytes === 0) throw error;
      // What it was put together from has changed since it was compared.
      [this.held, this.#compared, this.offered] = [undefined, false, true];
      outlet.say({ type: 'offer', id });
      return undefined;
    } finally {
      this.enough = true;
      unwatch();
      receiving.storing--;
      release?.();
      placed();
      if (oldFd !== undefined) await close(oldFd);
    }
    await flushes.flush(dirname(path));
    return { outcome: 'copied', ...stored, reusedBytes };
  }

  async #keep(sha256: string | undefined): Promise<Outcome> {
    const { real, mayHaveParts } = this.place;
    const { options } = this.receiving;
    const old = this.#old as Facts;
    if (!options.dryRun) {
      if (this.#attributes) await setAttributes(real, old, this.#attributes);
      if (mayHaveParts !== false) {
        const release = await this.#claim();
        await removeParts(real).finally(release);
      }
    }
    return { outcome: 'same', size: old.size, reusedBytes: old.size, sha256 };
  }

  #claim(stop = new AbortController()): Promise<() => void> {
    return claim(this.place.real, this.place.label, { transfer: this.receiving, stop });
  }

  /** An old file that cannot be read is simply replaced. */
  #readOld<Result>(work: (file: SourceFile) => Promise<Result>): Promise<Result | undefined> {
    this.receiving.tasks.check();
    return SourceFile.use(this.place.real, this.place.label, work).catch(() => undefined);
  }
}
