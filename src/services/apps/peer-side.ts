import { invalidArgument, isEnding, MuxlineError } from '../../base/errors.js';
import { Workload } from '../../base/slots.js';
import type { Calls } from '../../dispatcher/calls.js';
import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import { type Conversation, open } from '../../service/conversation.js';
import type { PeerCore } from '../../service/define.js';
import { defineService } from '../../service/define.js';
import { eachOf, errorIn, ignore } from '../../service/fields.js';
import type { ServicePlatform } from '../../service/message.js';
import { App, type AppAccess, type OutputOptions } from './app.js';
import { Feed } from './feed.js';
import type { AppInfo, AppStatus } from './messages.js';
import * as messages from './messages.js';
import { type AppOutput, readOutput } from './output.js';
import { isEnd } from './states.js';

/** What `apps.start` takes. */
export interface StartOptions {
  /** They follow those in the hub's config, and never pass through a shell. */
  args?: readonly string[];
  /** Whether it is stopped when its starter ends or is lost. By default, if the starter is an app. */
  linked?: boolean;
}

/** Whose apps a call is about. */
export interface OnHub {
  /** The name of another hub of the group. By default, this peer's own. */
  hub?: string;
}

/** A feed's hub as it was asked for, and by the name that it gave. */
interface Watch {
  asked: string | undefined;
  hub?: unknown;
}

/** A hub's apps. Their names match in any letter case. Another hub's are `HUB/NAME`, or `HUB/` for all. */
export class Apps<Writable = unknown> {
  /** @internal Set if this peer belongs to an app on another hub. */
  starter: messages.Starter | undefined;
  readonly #calls: Calls;
  readonly #access: AppAccess<Writable>;
  /** Those that have not ended. */
  readonly #handles = new Map<string, App<Writable>>();
  readonly #feeds = new Map<Feed<AppStatus>, Watch>();
  readonly #outputs = new Set<Conversation>();

  /** @internal */
  constructor(dispatcher: Dispatcher, core: PeerCore) {
    const { calls } = dispatcher;
    const platform = core.platform as ServicePlatform<unknown, Writable>;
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
    this.#calls = calls;
    this.#access = { calls, platform, output, underWay };
    calls.events.set(messages.CHANGED, (value) =>
      this.#changed(messages.status(value), Object(value).moved !== false),
    );
    calls.events.set(messages.LOST, (value) => this.#lost(errorIn(value), Object(value).hub));
    core.follow({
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
      restore: () =>
        Promise.all(
          [...feeds].map(([feed, watch]) =>
            this.#watch(watch).catch((error) => isEnding(error) || feed.end(error)),
          ),
        ),
      end: (error) => {
        for (const feed of [...feeds.keys()]) feed.end(error);
      },
    });
  }

  /** The handle misses no state, and no output if `output()` is read within two seconds. */
  async start(name: string, { args = [], linked }: StartOptions = {}): Promise<App<Writable>> {
    if (!Array.isArray(args) || !args.every((arg) => typeof arg === 'string')) {
      throw invalidArgument('args must be a list of strings');
    }
    const request = { name, args, linked, starter: this.starter };
    return this.#calls.call(messages.START, request, (value) => this.#handleOf(value));
  }

  /** By id; or the newest of that name that runs, or else the last to have ended. */
  connect(nameOrId: string | number, { hub }: OnHub = {}): Promise<App<Writable>> {
    const choice = typeof nameOrId === 'number' ? { id: nameOrId, hub } : { name: nameOrId, hub };
    return this.#calls.call(messages.CONNECT, choice, (value) => this.#handleOf(Object(value)[0]));
  }

  /** All that run, or those of that name. */
  connectAll(name?: string): Promise<App<Writable>[]> {
    return this.#calls.call(
      messages.CONNECT,
      { name, all: true },
      eachOf((value) => this.#handleOf(value)),
    );
  }

  /** What the hub can start. */
  list({ hub }: OnHub = {}): Promise<AppInfo[]> {
    return this.#calls.call(messages.LIST, { hub }, eachOf(messages.info));
  }

  /** All that have not ended, or those of that name, oldest first. */
  running(name?: string): Promise<AppStatus[]> {
    return this.#calls.call(messages.RUNNING, { name }, eachOf(messages.status));
  }

  /** Those that the hub still remembers, or those of that name, in the order that they ended. */
  ended(name?: string): Promise<AppStatus[]> {
    return this.#calls.call(messages.ENDED, { name }, eachOf(messages.status));
  }

  /** Kills all of that name, and resolves when they are gone. */
  async killAll(name: string): Promise<void> {
    if (typeof name !== 'string') throw invalidArgument("killAll needs an app's name");
    const apps = await this.connectAll(name);
    await Promise.all(apps.map((app) => app.kill().then(() => app.waitFor())));
  }

  /** Every change of every app's state, from the moment that this resolves. */
  async events({ hub }: OnHub = {}): Promise<Feed<AppStatus>> {
    const watch: Watch = { asked: hub };
    const feed: Feed<AppStatus> = new Feed(() => {
      this.#feeds.delete(feed);
      const shared = (other: Watch): boolean => other.hub === watch.hub || other.asked === hub;
      if (![...this.#feeds.values()].some(shared))
        void this.#calls.call(messages.WATCH, { hub, all: false }, ignore);
    });
    this.#feeds.set(feed, watch);
    await this.#watch(watch).catch((error) => {
      feed.close();
      throw error;
    });
    return feed;
  }

  #watch(watch: Watch): Promise<void> {
    return this.#calls.call(messages.WATCH, { hub: watch.asked, all: true }, (hub) => {
      watch.hub = hub;
    });
  }

  #handleOf(value: unknown): App<Writable> {
    const status = messages.status(value);
    const handle = this.#handles.get(keyOf(status)) ?? new App(this.#access, status);
    if (!isEnd(status.state)) this.#handles.set(keyOf(status), handle);
    return handle;
  }

  #changed(status: AppStatus, moved: boolean): void {
    const handle = this.#handles.get(keyOf(status));
    if (isEnd(status.state)) this.#handles.delete(keyOf(status));
    handle?.changed(status, moved);
    if (!moved) return;
    for (const [feed, { hub }] of [...this.#feeds]) if (hub === status.hub) feed.push(status);
  }

  #lost(error: MuxlineError, hub: unknown): void {
    for (const [key, handle] of this.#handles) {
      if (handle.hub === hub && this.#handles.delete(key)) handle.lost(error);
    }
    for (const [feed, watch] of [...this.#feeds]) if (watch.hub === hub) feed.end(error);
  }
}

function keyOf({ hub, id }: AppStatus): string {
  return `${hub}/${id}`;
}

export const appsAtPeer = defineService({
  name: 'muxline/apps',
  peer: ({ dispatcher, core }) => new Apps(dispatcher, core),
});
