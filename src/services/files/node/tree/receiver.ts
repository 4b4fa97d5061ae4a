// The receiving end of a tree. It never stops reading for the sake of its own answers, so the two ends
// cannot wait for each other. An entry is done only when it is in place and flushed.
import { dirname } from 'node:path';
import { deferred } from '../../../../base/deadlines.js';
import { invalidArgument } from '../../../../base/errors.js';
import { MAX_PATH_LENGTH } from '../../../../base/limits.js';
import { Slots } from '../../../../base/slots.js';
import type { Conversation } from '../../../../service/conversation.js';
import { type Excluded, excluderOf } from '../globs.js';
import { Outlet } from '../outlet.js';
import { isPlainName, LOCAL } from '../root.js';
import { HEAD_BYTES } from '../source-file.js';
import { isLeast } from './chunks.js';
import { LastSteps } from './finishing.js';
import {
  attributesOf,
  type Fill,
  IncomingFile,
  type Outcome,
  type ReceiveOptions,
  Receiving,
} from './incoming-file.js';
import * as messages from './messages.js';
import { type FromReceiver, type FromSender, type Listed, outOfPlace } from './messages.js';
import { type Place, TargetFolder, Twins } from './target-folder.js';
import { Tasks } from './tasks.js';

/** Files that are written and flushed at once, so that the disk can commit them together. */
const STORED_AT_ONCE = 32;

export interface TreeTarget extends ReceiveOptions {
  signal: AbortSignal | undefined;
  /** Where something that was asked for goes, and what its receipt calls that place. */
  placeOf(entry: Listed): Promise<Place & { shown: string }>;
  /** Called when all is done, and only the sender's end is still to come. */
  finished?(): void;
}

/** What the entries after a folder's need of it. `folder` is undefined if it has failed. */
interface Level {
  entry: Listed;
  folder?: TargetFolder;
}

export function receiveTree(conversation: Conversation, target: TreeTarget): Promise<void> {
  return new TreeReceiver(conversation, target).run();
}

class TreeReceiver {
  readonly #outlet: Outlet<FromReceiver>;
  readonly #tasks: Tasks;
  readonly #receiving: Receiving;
  readonly #excluded: Excluded;
  readonly #stores = new Slots(STORED_AT_ONCE);
  /** Entries find their places one after another. */
  readonly #placing = new Slots(1);
  readonly #levels: Level[] = [];
  /** The paths of the folders that the last entry heard lies in. */
  readonly #paths: string[] = [];
  readonly #topTwins = new Twins();
  readonly #files = new Map<number, IncomingFile>();
  readonly #lastSteps = new LastSteps();
  #nextId = 0;
  #unfinished = 0;
  #listed = false;
  #failed = false;

  constructor(
    private readonly conversation: Conversation,
    private readonly target: TreeTarget,
  ) {
    this.#excluded = excluderOf(target.exclude, conversation.turn);
    this.#outlet = new Outlet(conversation);
    this.#tasks = new Tasks(conversation, target.signal);
    this.#receiving = new Receiving(this.#outlet, this.#tasks, target);
  }

  run(): Promise<void> {
    this.#tasks.start(() => this.#listen());
    return this.#tasks.over();
  }

  async #listen(): Promise<void> {
    for (let line = await this.#hear(); line; line = await this.#hear()) await this.#obey(line);
    if (!this.#listed || this.#unfinished > 0) throw outOfPlace("the sender's early end");
  }

  async #hear(): Promise<FromSender | undefined> {
    await this.#tasks.breather.pause();
    return messages.fromSender(await this.conversation.hear());
  }

  async #obey(line: FromSender): Promise<void> {
    if (line.type === 'entry' || line.type === 'listed') return this.#list(line);
    if (!('id' in line)) throw outOfPlace(`"${line.type}" outside a file`);
    const file = this.#files.get(line.id);
    if (line.type === 'enough') {
      if (file) file.enough = true;
      return;
    }
    // It has failed here already.
    if (line.type === 'drop' && !file?.offered) return;
    if (!file?.offered) throw outOfPlace(`"${line.type}" for a file that awaits none`);
    if (line.type === 'hash' || line.type === 'sign') {
      if (!file.questions.delete(line.type) || (line.type === 'sign' && !isLeast(line.least)))
        throw outOfPlace('a question that cannot be answered');
      return this.#tasks.start(() => (line.type === 'hash' ? file.hash() : file.sign(line.least)));
    }
    file.offered = false;
    if (line.type === 'same') return this.#settle(file, () => file.same(line.sha256));
    if (line.type === 'drop')
      return this.#settle(file, async () => ({ outcome: 'failed', error: line.error }));
    if ((line.type === 'differs') !== (this.target.dryRun === true))
      throw outOfPlace(`"${line.type}", which does not fit the run`);
    if (line.type === 'differs')
      return this.#settle(file, async () => ({ outcome: 'copied', size: file.entry.size }));
    await this.#stores.take(1, this.#tasks.signal);
    const store = (offset: number, fill: Fill): Promise<Outcome | undefined> =>
      file.store(offset, fill, () => this.#stores.give());
    if (line.type === 'begin') {
      if (line.offset !== 0 && line.offset !== file.held?.offset)
        throw outOfPlace('a start that lies beyond the bytes held');
      return this.#stream(file, (fill) => store(line.offset, fill));
    }
    if (line.size >= HEAD_BYTES) throw outOfPlace('a file that is too large for one piece');
    const bytes = Buffer.concat(await this.conversation.exactly(line.size));
    const fill: Fill = async (add) => {
      await add(bytes);
      return line.sha256;
    };
    this.#settle(file, () => store(0, fill));
  }

  /** Reads up to the file's end, and obeys what comes between its pieces. */
  async #stream(
    file: IncomingFile,
    store: (fill: Fill) => Promise<Outcome | undefined>,
  ): Promise<void> {
    const ready = deferred<Parameters<Fill> | undefined>();
    const ending = deferred<string>();
    let dropped = false;
    const stored = store((...ways) => {
      ready.resolve(ways);
      return ending.promise;
    });
    this.#settle(file, () =>
      stored
        .catch((error) => {
          if (!dropped) throw error;
          return undefined;
        })
        .finally(() => ready.resolve(undefined)),
    );
    /** Undefined once it has failed. What the sender had under way is then passed over. */
    let ways = await ready.promise;
    let using: Promise<void> | undefined;
    const fail = (error: unknown): void => {
      ways = undefined;
      // The file is closed when this rejects, so nothing may be under way on it.
      void Promise.allSettled([using]).then(() => ending.reject(error));
    };
    const use = async (step: (given: Parameters<Fill>) => Promise<void> | undefined) => {
      try {
        using = ways && step(ways);
        await using;
      } catch (error) {
        fail(error);
      }
    };
    const signal = ways?.[2];
    if (signal?.aborted) fail(signal.reason);
    signal?.addEventListener('abort', () => fail(signal.reason));
    for (let line = await this.#hear(); ; line = await this.#hear()) {
      if (!line || line.type === 'begin') throw outOfPlace('a file that has no end');
      if (line.type === 'end') return ways && ending.resolve(line.sha256);
      if (line.type === 'drop' && line.id === file.id) {
        // The reason follows.
        dropped = file.offered = ways !== undefined;
        return fail(new Error('The sender has dropped it'));
      }
      if (line.type === 'copy') {
        const { offset, size } = line;
        await use(([, copy]) => copy(offset, size));
      } else if (line.type === 'data') {
        for (let left = line.size; left > 0; ) {
          const bytes = await this.conversation.upTo(left);
          left -= bytes.length;
          await use(([add]) => add(bytes));
        }
      } else {
        await this.#obey(line);
      }
    }
  }

  #list(line: Extract<FromSender, { type: 'entry' | 'listed' }>): void {
    if (this.#listed) throw outOfPlace('an entry after the last');
    if (++this.#unfinished > messages.WINDOW + 1) throw outOfPlace('too many entries at once');
    if (line.type === 'listed') {
      this.#listed = true;
      this.#tasks.start(() =>
        this.#placing.run(async () => this.#leave(0)).then(() => this.#countDown()),
      );
      return;
    }
    const { name, depth, kind } = line;
    const path = depth === 0 ? name : `${this.#paths[depth - 1]}/${name}`;
    if (depth > this.#paths.length) throw outOfPlace('an entry that lies in no folder');
    const isRoot = depth === 0 && name === '' && kind === 'folder';
    this.#paths.length = depth;
    if (kind === 'folder') this.#paths.push(path);
    if (path.length > 2 * MAX_PATH_LENGTH) throw outOfPlace('a path that is too long');
    const [id, entry] = [this.#nextId++, { ...line, path }];
    this.target.watcher?.listed(entry);
    this.#tasks.start(() => this.#placing.run(() => this.#place(id, entry, isRoot)));
  }

  async #place(id: number, entry: Listed, isRoot: boolean): Promise<void> {
    const { target } = this;
    const { name, depth, kind, error } = entry;
    this.#tasks.check();
    this.#leave(depth);
    const parent = this.#levels.at(-1)?.folder;
    const level: Level = { entry };
    if (kind === 'folder') this.#levels.push(level);
    if (depth > 0 && !parent) return this.#done(id, entry, { outcome: 'left' });
    let label = entry.path;
    try {
      if (!isPlainName(name) && !isRoot)
        throw invalidArgument(`${JSON.stringify(entry.path)} is no name for a file here`);
      const place = parent ? await parent.placeOf(name) : await target.placeOf(entry);
      label = place.label;
      if (error) return this.#done(id, entry, { outcome: 'failed', error });
      if (kind === 'other') return this.#done(id, entry, { outcome: 'skipped' });
      const trial = target.dryRun ? undefined : dirname(place.real);
      await (parent?.twins ?? this.#topTwins).admit(name, label, trial);
      if (kind === 'file') {
        const file = new IncomingFile(this.#receiving, id, entry, place);
        this.#files.set(id, file);
        return this.#settle(file, () => this.#receiving.looking.run(() => file.examine()));
      }
      const attributes = attributesOf(entry, target);
      const folder = await TargetFolder.open(place, target.disk, target, attributes, !parent);
      level.folder = folder;
      if (place.linked && target.delete) this.#lastSteps.behindLinks.add(place.real);
      this.#conclude(id, entry, place, async () => {
        if (folder.made && !target.dryRun) await this.#receiving.flushes.flush(dirname(place.real));
        return { outcome: folder.made ? 'copied' : 'same' };
      });
    } catch (thrown) {
      const failure = this.#tasks.failure(`write ${target.disk.name(label)}`, thrown);
      this.#done(id, entry, { outcome: 'failed', error: failure });
    }
  }

  #leave(depth: number): void {
    for (const { entry, folder } of this.#levels.splice(depth).reverse())
      if (folder)
        this.#lastSteps.add(
          folder,
          entry.path,
          this.target.dryRun ? undefined : attributesOf(entry, this.target),
        );
  }

  #settle(file: IncomingFile, work: () => Promise<Outcome | undefined>): void {
    this.#conclude(file.id, file.entry, file.place, work);
  }

  /** The entry is done when `work` gives an outcome or throws. */
  #conclude(
    id: number,
    entry: Listed,
    place: Place & { shown?: string },
    work: () => Promise<Outcome | undefined>,
  ): void {
    this.#tasks.start(async () => {
      const outcome = await work().catch((thrown): Outcome => {
        const action = `write ${this.target.disk.name(place.label)}`;
        return { outcome: 'failed', error: this.#tasks.failure(action, thrown) };
      });
      if (!outcome) return;
      if (place.linked && this.target.delete) this.#lastSteps.behindLinks.add(place.real);
      const sha256 = entry.depth === 0 ? outcome.sha256 : undefined;
      this.#done(id, entry, { ...outcome, sha256, path: place.shown });
    });
  }

  #done(id: number, entry: Listed, outcome: Outcome): void {
    const file = this.#files.get(id);
    if (file) file.enough = true;
    this.#files.delete(id);
    this.#failed ||= outcome.outcome === 'failed';
    // Where a peer keeps its copy is none of the hub's business.
    const path = this.target.disk === LOCAL ? undefined : outcome.path;
    this.#outlet.say({ type: 'done', id, ...outcome, path });
    this.target.watcher?.done(entry, { id, ...outcome });
    this.#countDown();
  }

  #countDown(): void {
    if (--this.#unfinished === 0 && this.#listed) this.#tasks.start(() => this.#finish());
  }

  async #finish(): Promise<void> {
    const { dryRun = false, watcher, disk } = this.target;
    const closing: Parameters<LastSteps['deleteExtras']>[0] = {
      signal: this.#tasks.signal,
      dryRun,
      unlocks: this.target.preserve === true,
      excluded: this.#excluded,
      flushes: this.#receiving.flushes,
      note: (about, failure) => {
        const action = `${failure?.action} ${disk.name(about.path.replace(/^\//, ''))}`;
        const note = { ...about, error: failure && this.#tasks.failure(action, failure.error) };
        this.#outlet.say({ type: 'note', ...note });
        watcher?.noted(note);
        return this.#outlet.room();
      },
    };
    if (!this.#failed) await this.#lastSteps.deleteExtras(closing);
    await this.#lastSteps.setAttributes(closing);
    await this.#outlet.end();
    this.target.finished?.();
  }
}
