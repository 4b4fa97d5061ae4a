// The sending end of a tree. It lists entries ahead, and acts on each offer as it comes, so the number of
// round trips does not grow with the number of files.

import { Slots } from '../../../../base/slots.js';
import type { Conversation } from '../../../../service/conversation.js';
import { excluderOf } from '../globs.js';
import { Outlet } from '../outlet.js';
import type { Disk } from '../root.js';
import { type Found, walk } from '../walk.js';
import { MAX_CHUNKS, RECORD_BYTES } from './chunks.js';
import * as messages from './messages.js';
import { type Entry, type FromSender, inTreeOrder, outOfPlace, WINDOW } from './messages.js';
import { OutgoingFile, Sending } from './outgoing-file.js';
import { Tasks } from './tasks.js';

export interface SendOptions extends messages.TreeOptions {
  disk: Disk;
  /** Otherwise the one source was asked for by name, and no pattern excludes it. */
  several: boolean;
  signal: AbortSignal | undefined;
  watcher?: messages.Watcher;
}

export function sendTree(
  conversation: Conversation,
  sources: Found[],
  options: SendOptions,
): Promise<void> {
  return new TreeSender(conversation, options).run(sources);
}

class TreeSender {
  readonly #outlet: Outlet<FromSender>;
  readonly #tasks: Tasks;
  readonly #sending: Sending;
  readonly #window = new Slots(WINDOW);
  readonly #pending = new Map<number, OutgoingFile>();
  #listed = false;

  constructor(
    private readonly conversation: Conversation,
    private readonly options: SendOptions,
  ) {
    this.#outlet = new Outlet(conversation);
    this.#tasks = new Tasks(conversation, options.signal);
    this.#sending = new Sending(this.#outlet, this.#tasks, !!options.dryRun, options.watcher);
    this.#tasks.signal.addEventListener('abort', () => {
      for (const file of this.#pending.values()) file.wake();
      this.#window.give(WINDOW);
    });
  }

  async run(sources: Found[]): Promise<void> {
    this.#tasks.start(() => this.#list(sources));
    this.#tasks.start(() => this.#listen());
    await this.#tasks.over();
    await this.#outlet.end();
  }

  async #list(sources: Found[]): Promise<void> {
    const { disk, exclude, preserve, several, watcher } = this.options;
    const { turn } = this.conversation;
    const excluded = excluderOf(exclude, turn);
    const how = {
      turn,
      excluded: (path: string, isFolder: boolean) =>
        (several || path.includes('/')) && excluded(path, isFolder),
      order: (names: string[]) => inTreeOrder(names, (name) => name),
    };
    let id = 0;
    for (const source of inTreeOrder(sources, ({ name }) => name)) {
      for await (const found of walk(disk, source, how)) {
        await this.#window.take();
        this.#tasks.check();
        const { name, depth, path, real, label, stats, error } = found;
        const kind = found.type === 'folder' && found.link ? 'other' : found.type;
        const entry: Entry = {
          kind,
          name,
          depth,
          size: kind === 'file' ? stats?.size : undefined,
          mode: preserve ? stats && stats.mode & 0o777 : undefined,
          modifiedMs: preserve ? stats?.mtimeMs : undefined,
          error: error && this.#tasks.failure('', error),
        };
        this.#outlet.say({ type: 'entry', ...entry });
        const file = new OutgoingFile(this.#sending, id, { ...entry, path }, { real, label });
        this.#pending.set(id++, file);
        watcher?.listed(file.entry);
        await this.#outlet.room();
      }
    }
    this.#listed = true;
    this.#outlet.say({ type: 'listed' });
  }

  async #listen(): Promise<void> {
    const { conversation } = this;
    const { watcher } = this.options;
    for (;;) {
      const line = messages.fromReceiver(await conversation.hear());
      if (!line) break;
      await this.#tasks.breather.pause();
      if (line.type === 'note') {
        watcher?.noted(line);
        continue;
      }
      const file = this.#pending.get(line.id);
      if (line.type === 'chunks') {
        if (line.size > MAX_CHUNKS * RECORD_BYTES) throw outOfPlace('a signature that is too long');
        const records = Buffer.concat(await conversation.exactly(line.size));
        file?.heardChunks(records, line.last === true);
      } else if (line.type === 'hash') {
        file?.heardHash(line);
      } else if (!file || (line.type === 'offer' && file.entry.kind !== 'file')) {
        throw outOfPlace('an answer about an entry that awaits none');
      } else if (line.type === 'offer') {
        this.#answer(file, line);
      } else {
        file.over = true;
        file.wake();
        this.#pending.delete(line.id);
        watcher?.done(file.entry, line);
        // Its place is taken until its work has stopped, or a receiver could start any amount.
        file.work.then(() => this.#window.give());
      }
    }
    if (!this.#listed || this.#pending.size > 0) throw outOfPlace("the receiver's early end");
  }

  /** A file that was put together from old bytes and failed its check is offered once more. */
  #answer(file: OutgoingFile, offer: messages.Offer): void {
    if (++file.offers > 2) throw outOfPlace('a third offer for one file');
    const action = `read ${this.options.disk.name(file.found.label)}`;
    const work = file.work
      .then(() => file.answer(offer))
      .catch((thrown) => {
        const error = this.#tasks.failure(action, thrown);
        if (!file.over) this.#outlet.say({ type: 'drop', id: offer.id, error });
      });
    file.work = work.catch(() => {});
    this.#tasks.start(() => work);
  }
}
