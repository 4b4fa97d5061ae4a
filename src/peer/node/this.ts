import { within } from '../../base/deadlines.js';
import { invalidArgument } from '../../base/errors.js';
import { nodePlatform } from '../../dispatcher/node/platform.js';
import { ignore, isText } from '../../service/fields.js';
import { notAPayload, type Payload, wholeOf } from '../../service/message.js';
import * as messages from '../../services/apps/messages.js';
import { defaultEndpoint, inheritedAccess, type JoinOptions, join, joinAs } from './join.js';
import type { App, Peer } from './types.js';

/** After its stop handlers, the time that an app has to end by itself. */
const LINGER_MS = 1000;
/** While the link is down, how often the hub's process is looked for. */
const HUB_LOOK_MS = 200;

/** What `This.init` takes. */
export interface ThisOptions extends Omit<JoinOptions, 'rejoin' | 'rejoinWindowMs'> {
  /** For a process that no hub started: the hub to attach to, under `name`. */
  url?: string | URL;
}

/** What `handleStop` takes. */
export interface StopOptions {
  /** With false, the app ends itself when it is ready, within its grace. */
  exit?: boolean;
}

/** The app that this process is part of. */
export class This {
  /** Of this run, on its hub. */
  readonly id: number;
  /** The app's. */
  readonly name: string;
  readonly #about: ReturnType<typeof messages.self>;
  /** Its own, and those on other hubs. */
  readonly #peers = new Set<Peer>();
  readonly #handlers: (() => unknown)[] = [];
  readonly #stopped = new AbortController();
  #exits = true;

  private constructor(
    /** Its connection, which keeps the process alive until `close`. */
    readonly peer: Peer,
    about: ReturnType<typeof messages.self>,
    hubPid: number | undefined,
  ) {
    this.id = about.id;
    this.name = about.name;
    this.#about = about;
    this.#peers.add(peer);
    process.on('exit', this.#sayGoodbye);
    peer.dispatcher.calls.events.set(messages.ORDER, (order) => order === 'stop' && this.#stop());
    void peer.closed.then((error) => {
      if (peer.lifecycle.leaving) return;
      // So a hub kills an app that it did not start, and cannot signal.
      if (hubPid === undefined && error?.code === 'CANCELED') process.kill(process.pid, 'SIGKILL');
      else this.#orphaned();
    });
    if (hubPid) this.#watchHub(hubPid);
  }

  /** In a process that a hub started, takes its identity from the environment. In any other, attaches by `name`. */
  static async init({ url, ...options }: ThisOptions = {}): Promise<This> {
    const inherited = inheritedAccess();
    const endpoint = url ?? defaultEndpoint();
    if (!inherited && options.name === undefined) {
      throw invalidArgument(
        'No hub started this process. To attach it to one, give This.init a name',
      );
    }
    const local = endpoint === undefined ? ({ proxy: false } as const) : {};
    const peer = inherited
      ? await join(inherited.url, { ...options, ...inherited.options, rejoin: false })
      : await joinAs(
          { attach: { pid: process.pid } },
          (typeof endpoint === 'string' ? endpoint.split(',') : endpoint) ?? 'localhost',
          {
            token: process.env.MUXLINE_TOKEN,
            ...local,
            ...options,
            rejoin: false,
          },
        );
    return This.#adopt(peer, inherited && Number(process.env.MUXLINE_HUB_PID));
  }

  /** For a peer that you have joined yourself, with the token that its app inherits. It is closed if that fails. */
  static from(peer: Peer): Promise<This> {
    return This.#adopt(peer, Number(process.env.MUXLINE_HUB_PID));
  }

  static async #adopt(peer: Peer, hubPid: number | undefined): Promise<This> {
    let ordered = false;
    peer.dispatcher.calls.events.set(messages.ORDER, (order) => {
      ordered ||= order === 'stop';
    });
    try {
      const about = await peer.dispatcher.calls.call(messages.SELF, {}, messages.self);
      const self = new This(peer, about, hubPid);
      // Later, so that a handler which is set straight away hears of it.
      if (ordered) setImmediate(self.#stop);
      return self;
    } catch (error) {
      await peer.close();
      throw (await peer.closed) ?? error;
    }
  }

  /** Aborts when the app is asked to stop. That takes a stop handler, or the process just ends. */
  get signal(): AbortSignal {
    return this.#stopped.signal;
  }

  /** Whether it has been asked to stop. */
  isStopping(): boolean {
    return this.#stopped.signal.aborted;
  }

  /** Ends its starting time now. */
  setRunning(): Promise<void> {
    return this.peer.dispatcher.calls.call(messages.SET_RUNNING, {}, ignore);
  }

  /** Others can read it once the app has ended. A later one replaces it. */
  async setResult(result: Payload): Promise<void> {
    const payload = wholeOf(result);
    if (payload === undefined) throw notAPayload(result);
    await this.peer.dispatcher.calls.call(messages.SET_RESULT, {}, ignore, { payload });
  }

  /** Stores text that others can read and wait for. */
  async setValue(key: string, value: string): Promise<void> {
    if (!isText(value)) throw invalidArgument('A value must be text');
    await this.peer.dispatcher.calls.call(messages.SET_VALUE, { key, value }, ignore);
  }

  /** Undoes `setValue`. */
  removeValue(key: string): Promise<void> {
    return this.peer.dispatcher.calls.call(messages.SET_VALUE, { key }, ignore);
  }

  /**
   * Has `handler` run, in place of SIGTERM, when the app is asked to stop or loses its hub. A second
   * after it has settled the process exits, unless it has ended by then or `exit` is false.
   */
  handleStop(handler: () => unknown, { exit = true }: StopOptions = {}): Promise<void> {
    if (typeof handler !== 'function') throw invalidArgument('handleStop needs a function');
    this.#exits &&= exit;
    // The hub falls back on the signal if our link is down, or it has yet to hear of the handler.
    if (this.#handlers.push(handler) === 1) process.on('SIGTERM', this.#stop);
    return this.peer.dispatcher.calls.call(messages.HANDLE_STOP, {}, ignore);
  }

  /** The app that started this one, if an app did. `options` are for joining its hub, if that is another. */
  async connectToStarter(options?: JoinOptions): Promise<App | undefined> {
    const { starter } = this.#about;
    if (!starter) return undefined;
    const peer = starter.url === undefined ? this.peer : await this.join(starter.url, options);
    return peer.apps.connect(starter.id, { hub: starter.hub });
  }

  /** Joins another hub as this app. What it starts there is linked to it, and knows its starter. */
  async join(url: string | URL, options: JoinOptions = {}): Promise<Peer> {
    const peer = await join(url, { name: this.name, ...options });
    peer.apps.starter = { id: this.id, name: this.name, url: this.#about.url };
    this.#peers.add(peer);
    void peer.closed.then(() => this.#peers.delete(peer));
    return peer;
  }

  /** Closes its connections, so that the process can end. For an attached app, this is its end. */
  async close(): Promise<void> {
    await Promise.all([...this.#peers].map((peer) => peer.close()));
    process.off('exit', this.#sayGoodbye);
  }

  /** So that no hub waits for a resume, and what is linked to us stops at once. */
  readonly #sayGoodbye = (code: number): void => {
    for (const peer of this.#peers) peer.dispatcher.destroy(new Error(messages.exitText(code)));
  };

  readonly #stop = (): void => {
    if (this.isStopping()) return;
    this.#stopped.abort();
    if (this.#handlers.length === 0) process.kill(process.pid, 'SIGTERM');
    else void this.#runHandlers();
  };

  async #runHandlers(): Promise<void> {
    for (const outcome of await Promise.allSettled(
      this.#handlers.map(async (handler) => handler()),
    )) {
      if (outcome.status === 'fulfilled') continue;
      console.error('A stop handler failed:', outcome.reason);
      process.exitCode = 1;
    }
    if (!this.#exits) return;
    setTimeout(async () => {
      await within(nodePlatform.clock, LINGER_MS, this.close());
      // Output that is still buffered would be lost.
      await Promise.all(
        [process.stdout, process.stderr].map(
          (stream) => new Promise((flushed) => stream.write('', flushed)),
        ),
      );
      process.exit();
    }, LINGER_MS).unref();
  }

  /** With no hub to enforce its grace, it does so itself. */
  #orphaned(): void {
    const { graceMs } = this.#about;
    // Its output went to the hub.
    for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
    if (graceMs !== undefined)
      setTimeout(() => process.kill(process.pid, 'SIGKILL'), graceMs).unref();
    this.#stop();
  }

  /** A hub that was killed would otherwise be waited for until the resume window ends. */
  #watchHub(pid: number): void {
    const { dispatcher } = this.peer;
    const look = (): void => {
      if (dispatcher.connected || this.peer.lifecycle.leaving || this.isStopping()) return;
      try {
        process.kill(pid, 0);
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code === 'ESRCH')
          dispatcher.destroy(new Error('its hub has died'));
        return;
      }
      setTimeout(look, HUB_LOOK_MS).unref();
    };
    dispatcher.on('disconnect', () => {
      for (const stream of [process.stdout, process.stderr])
        if (stream.listenerCount('error') === 0) stream.on('error', () => {});
      look();
    });
  }
}
