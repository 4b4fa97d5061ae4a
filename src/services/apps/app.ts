import { bounded, type WaitOptions } from '../../base/deadlines.js';
import { invalidArgument, MuxlineError } from '../../base/errors.js';
import type { Calls } from '../../dispatcher/calls.js';
import { tooOldFor } from '../../service/endings.js';
import { ignore, isText, optional } from '../../service/fields.js';
import type { ServicePlatform } from '../../service/message.js';
import { Feed } from './feed.js';
import * as messages from './messages.js';
import type { AppOutput } from './output.js';
import { type AppState, isEnd, isState } from './states.js';

/** The most input in one message. */
const INPUT_BYTES = 1024 * 1024;

/** What `output` takes. */
export interface OutputOptions {
  /** With false, it ends after what the hub holds now. */
  follow?: boolean;
  /** Stops the reading, and not the app. */
  signal?: AbortSignal;
}

/** What a handle needs of its peer. */
export interface AppAccess<Writable> {
  readonly calls: Calls;
  readonly platform: ServicePlatform<unknown, Writable>;
  output(address: object, options: OutputOptions): AsyncGenerator<AppOutput>;
  /** Has a close wait for `work`. */
  underWay(work: Promise<void>): Promise<void>;
}

/** One state, or several. */
type WaitFor = AppState | readonly AppState[];

/** One run of an app. It can be the `to` of a request and the `from` of a subscription. */
export class App<Writable = unknown> {
  /** Unique on its hub. */
  readonly id: number;
  /** As in the hub's config. */
  readonly name: string;
  /** The name of its hub; empty if that has none. */
  readonly hub: string;
  /** Those that its starter gave. */
  readonly args: readonly string[];
  readonly #access: AppAccess<Writable>;
  readonly #feeds = new Set<Feed<AppState>>();
  #status: messages.AppStatus;
  /** The session that told us of its changes has ended. */
  #lost: MuxlineError | undefined;
  #stdin: Writable | undefined;

  /** @internal */
  constructor(access: AppAccess<Writable>, status: messages.AppStatus) {
    this.id = status.id;
    this.name = status.name;
    this.hub = status.hub;
    this.args = status.args;
    this.#access = access;
    this.#status = status;
  }

  /** Of its current or last process, on its own machine. */
  get pid(): number | undefined {
    return this.#status.pid;
  }

  /** A writable to its input. Ending it ends that input for good; leaving it open does not. */
  get stdin(): Writable {
    const send = (payload: Uint8Array | undefined): Promise<void> =>
      this.#access.underWay(this.#call(messages.STDIN, { end: !payload }, ignore, { payload }));
    const write = async (bytes: Uint8Array): Promise<void> => {
      for (let at = 0; at < bytes.length; at += INPUT_BYTES)
        await send(bytes.subarray(at, at + INPUT_BYTES));
    };
    this.#stdin ??= this.#access.platform.sink(write, () => send(undefined));
    return this.#stdin;
  }

  /** The last that the hub has told us. */
  getLastState(): AppState {
    return this.#status.state;
  }

  /** Asks the hub. */
  getActualState(): Promise<AppState> {
    return this.#call(messages.STATUS, {}, (value) => messages.status(value).state);
  }

  /** Every state so far, oldest first, the present one included. */
  getPastStates(): AppState[] {
    return [...this.#status.earlierStates, this.#status.state];
  }

  /** Undefined until a process of it has ended. A signal gives 128 plus its number. */
  getExitCode(): number | undefined {
    return this.#status.exitCode;
  }

  /** Every state so far, and then each new one, up to its end. */
  states(): AsyncIterableIterator<AppState> {
    return this.#feed(this.getPastStates());
  }

  /** Resolves with the state that it ends in. There is no timeout by default. */
  waitFor(options?: WaitOptions): Promise<AppState>;
  /** Resolves with the first of `states` that this run has reached, or else with its end. */
  waitFor(states: WaitFor | undefined, options?: WaitOptions): Promise<AppState>;
  async waitFor(first: WaitFor | WaitOptions = [], second: WaitOptions = {}): Promise<AppState> {
    const named = typeof first === 'string' || Array.isArray(first);
    const wanted: unknown[] = named ? [first].flat() : [];
    const { timeoutMs = Infinity, signal } = named ? second : (first as WaitOptions);
    const unknown = wanted.find((state) => !isState(state));
    if (unknown !== undefined) throw invalidArgument(`There is no state ${String(unknown)}`);
    const past = this.getPastStates();
    const feed = this.#feed(past.slice(Math.max(0, past.lastIndexOf('STARTING'))));
    const what = `${this.name}.${this.id} to ${wanted.length > 0 ? `be ${wanted.join(' or ')}` : 'end'}`;
    return bounded(this.#access.platform.clock, { timeoutMs, signal }, what, async () => {
      for await (const state of feed) if (wanted.includes(state)) return state;
      return this.getLastState();
    }).finally(() => feed.close());
  }

  /** Asks it to end within its grace. Resolves when the hub has begun; `waitFor` gives the end. */
  stop(): Promise<void> {
    return this.#order(messages.STOP);
  }

  /** As `stop`, with no grace. */
  kill(): Promise<void> {
    return this.#order(messages.KILL);
  }

  /** Waits for its end. Undefined if it set no result. */
  async getResult(options?: WaitOptions): Promise<Uint8Array | undefined> {
    await this.waitFor(options);
    return this.#call(messages.RESULT, {}, (value) =>
      value instanceof Uint8Array ? value : undefined,
    );
  }

  /** As `getResult`, as UTF-8 text. */
  async getStringResult(options?: WaitOptions): Promise<string | undefined> {
    const bytes = await this.getResult(options);
    return bytes && this.#access.platform.ops.decode(bytes, 0, bytes.length);
  }

  /** What it has stored under `key`, if anything. */
  getValue(key: string): Promise<string | undefined> {
    return this.#call(messages.VALUE, { key }, storedValue);
  }

  /** Fails with PEER_LOST if it ends without storing one. */
  waitForValue(key: string, options: WaitOptions = {}): Promise<string> {
    const what = `${this.name}.${this.id} to store "${key}"`;
    return bounded(this.#access.platform.clock, options, what, (signal) =>
      this.#call(messages.AWAIT_VALUE, { key }, (value) => storedValue(value) ?? '', {
        signal,
        openEnded: true,
      }),
    );
  }

  /** Resolves once it has nothing under `key`. Fails with PEER_LOST if it ends with a value there. */
  waitForRemoval(key: string, options: WaitOptions = {}): Promise<void> {
    const what = `${this.name}.${this.id} to remove "${key}"`;
    return bounded(this.#access.platform.clock, options, what, (signal) =>
      this.#call(messages.AWAIT_REMOVAL, { key }, ignore, { signal, openEnded: true }).catch(
        tooOldFor('waitForRemoval'),
      ),
    );
  }

  /** What the hub still holds of its output, and then the rest, up to its end. */
  output(options: OutputOptions = {}): AsyncIterableIterator<AppOutput> {
    return this.#access.output(this.#address, options);
  }

  /** @internal */
  changed(status: messages.AppStatus, moved: boolean): void {
    this.#status = status;
    if (!moved) return;
    for (const feed of [...this.#feeds]) {
      feed.push(status.state);
      if (isEnd(status.state)) feed.end();
    }
  }

  /** @internal */
  lost(error: MuxlineError): void {
    this.#lost ??= error;
    for (const feed of [...this.#feeds]) feed.end(error);
  }

  #feed(past: AppState[]): Feed<AppState> {
    const feed: Feed<AppState> = new Feed(() => this.#feeds.delete(feed));
    this.#feeds.add(feed);
    for (const state of past) feed.push(state);
    if (isEnd(this.getLastState())) feed.end();
    else if (this.#lost) feed.end(this.#lost);
    return feed;
  }

  #order(name: string): Promise<void> {
    return isEnd(this.getLastState()) ? Promise.resolve() : this.#call(name, {}, ignore);
  }

  #call<Result>(
    name: string,
    args: object,
    read: (value: unknown) => Result,
    options?: Parameters<Calls['call']>[3],
  ): Promise<Result> {
    return this.#access.calls.call(name, { ...args, ...this.#address }, read, options);
  }

  /** On a hub that was restarted, the id alone may be another app's. */
  get #address(): object {
    return { id: this.id, hub: this.hub, startedMs: this.#status.startedMs };
  }
}

function storedValue(value: unknown): string | undefined {
  if (optional(isText)(value)) return value;
  throw new MuxlineError('PROTOCOL_ERROR', "An app's value is not text");
}
