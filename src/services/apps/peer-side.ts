import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import { invalidArgument, MuxlineError } from '../../wire/errors.js';
import { type Caller, ignore } from '../caller.js';
import { type Conversation, open } from '../conversation.js';
import { Feed } from '../feed.js';
import { eachOf } from '../fields.js';
import { isEnding } from '../member.js';
import type { ServicePlatform } from '../platform.js';
import type { PeerService } from '../service.js';
import { Workload } from '../waiting.js';
import { App, type AppAccess, type OutputOptions } from './app.js';
import * as messages from './messages.js';
import { type AppOutput, readOutput } from './output.js';
import { isEnd } from './states.js';

export interface StartOptions {
  /** They follow those in the hub's config, and never pass through a shell. */
  args?: readonly string[];
  /** Whether it is stopped when its starter ends or is lost. By default, if the starter is an app. */
  linked?: boolean;
}

/** The apps of a hub. Their names match in any letter case. */
export class Apps<Writable = unknown> {
  /** @internal Set if this peer belongs to an app on another hub. */
  starter: messages.Starter | undefined;
  /** @internal */
  readonly service: PeerService;
  readonly #caller: Caller;
  readonly #access: AppAccess<Writable>;
  /** Those that have not ended. */
  readonly #handles = new Map<number, App<Writable>>();
  readonly #feeds = new Set<Feed<messages.AppStatus>>();
  readonly #outputs = new Set<Conversation>();

  /** @internal */
  constructor(
    dispatcher: Dispatcher,
    platform: ServicePlatform<unknown, Writable>,
    caller: Caller,
  ) {
    const input = new Workload();
    const outputs = this.#outputs;
    const feeds = this.#feeds;
    async function* output(
      address: object,
      { follow, signal }: OutputOptions,
    ): AsyncGenerator<AppOutput> {
      const conversation = open(dispatcher, messages.OUTPUT, {
        meta: { ...address, follow },
        signal,
      });
      outputs.add(conversation);
      try {
        yield* readOutput(conversation, platform);
      } finally {
        outputs.delete(conversation);
      }
    }
    const underWay = (work: Promise<void>): Promise<void> => {
      input.begin();
      // Later, so that a write that was waiting for this one counts as part of it.
      const end = (): void => platform.clock.afterIo(() => input.end());
      work.then(end, end);
      return work;
    };
    this.#caller = caller;
    this.#access = { caller, platform, output, underWay };
    caller.onEvent(messages.CHANGED, (value) =>
      this.#changed(messages.status(value), Object(value).moved !== false),
    );
    this.service = {
      get listening() {
        return feeds.size > 0;
      },
      drain: () => {
        for (const each of outputs) each.abort(new MuxlineError('CLOSED', 'The peer is closing'));
        return input.idle();
      },
      lost: (error) => {
        for (const handle of this.#handles.values()) handle.lost(error);
        this.#handles.clear();
      },
      restore: async () => {
        if (feeds.size > 0)
          await this.#watch(true).catch((error) => isEnding(error) || this.service.end(error));
      },
      end: (error) => {
        for (const feed of [...feeds]) feed.end(error);
      },
    };
  }

  /** The handle misses no state, and no output if `output()` is read within two seconds. */
  async start(name: string, { args = [], linked }: StartOptions = {}): Promise<App<Writable>> {
    if (!Array.isArray(args) || !args.every((arg) => typeof arg === 'string')) {
      throw invalidArgument('args must be a list of strings');
    }
    const request = { name, args, linked, starter: this.starter };
    return this.#caller.call(messages.START, request, (value) => this.#handleOf(value));
  }

  /** By id; or the newest of that name that runs, or else the last to have ended. */
  connect(nameOrId: string | number): Promise<App<Writable>> {
    const choice = typeof nameOrId === 'number' ? { id: nameOrId } : { name: nameOrId };
    return this.#caller.call(messages.CONNECT, choice, (value) => this.#handleOf(Object(value)[0]));
  }

  /** All that run, or those of that name. */
  connectAll(name?: string): Promise<App<Writable>[]> {
    return this.#caller.call(
      messages.CONNECT,
      { name, all: true },
      eachOf((value) => this.#handleOf(value)),
    );
  }

  /** What the hub can start. */
  list(): Promise<messages.AppInfo[]> {
    return this.#caller.call(messages.LIST, {}, eachOf(messages.info));
  }

  /** All that have not ended, or those of that name, oldest first. */
  running(name?: string): Promise<messages.AppStatus[]> {
    return this.#caller.call(messages.RUNNING, { name }, eachOf(messages.status));
  }

  /** Those that the hub still remembers, or those of that name, in the order that they ended. */
  ended(name?: string): Promise<messages.AppStatus[]> {
    return this.#caller.call(messages.ENDED, { name }, eachOf(messages.status));
  }

  /** Kills all of that name, and resolves when they are gone. */
  async killAll(name: string): Promise<void> {
    if (typeof name !== 'string') throw invalidArgument("killAll needs an app's name");
    const apps = await this.connectAll(name);
    await Promise.all(apps.map((app) => app.kill().then(() => app.waitFor())));
  }

  /** Every change of every app's state, from the moment that this resolves. */
  async events(): Promise<Feed<messages.AppStatus>> {
    const feed: Feed<messages.AppStatus> = new Feed(() => {
      this.#feeds.delete(feed);
      if (this.#feeds.size === 0) void this.#watch(false);
    });
    this.#feeds.add(feed);
    await this.#watch(true).catch((error) => {
      feed.close();
      throw error;
    });
    return feed;
  }

  #watch(all: boolean): Promise<void> {
    return this.#caller.call(messages.WATCH, { all }, ignore);
  }

  #handleOf(value: unknown): App<Writable> {
    const status = messages.status(value);
    const handle = this.#handles.get(status.id) ?? new App(this.#access, status);
    if (!isEnd(status.state)) this.#handles.set(status.id, handle);
    return handle;
  }

  #changed(status: messages.AppStatus, moved: boolean): void {
    const handle = this.#handles.get(status.id);
    if (isEnd(status.state)) this.#handles.delete(status.id);
    handle?.changed(status, moved);
    if (moved) for (const feed of [...this.#feeds]) feed.push(status);
  }
}
