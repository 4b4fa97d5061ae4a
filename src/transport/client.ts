// Making a client's session, over whichever WebSocket the platform has.
import { canceledBy, whenAborted } from '../base/abort.js';
import { within } from '../base/deadlines.js';
import { coded, invalidArgument, MuxlineError } from '../base/errors.js';
import { inRange } from '../base/limits.js';
import { metaJson } from '../dispatcher/arguments.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import type { Carrier } from '../session/carrier.js';
import { type Greeted, greetServer } from '../session/handshake.js';
import { Session } from '../session/session.js';
import {
  type Runtime,
  type SessionOptions,
  type Settings,
  settingsFrom,
} from '../session/settings.js';
import { type Hello, RESUME } from '../wire/hello.js';
import { type AttemptListener, backOffMs, isFinal, keepConnected } from './reconnect.js';
import { keepJoined, type RejoinListener } from './rejoin.js';

/** Where a server is. Of several, the first that answers is taken, and another if that one is lost. */
export type Address = string | URL | readonly (string | URL)[];

/** What `connect` takes, in Node and in a browser. */
export interface ClientOptions extends SessionOptions {
  /** Shown to the server at each connection, never in the URL. A function can give a fresh one. */
  token?: string | (() => string | Promise<string>);
  /** Whether to reconnect after a cut and go on where it stopped. True by default. */
  resume?: boolean;
  /** Tries the first connection until it works, is refused for good, or `signal` aborts. */
  retry?: boolean;
  /** Whether to begin a new session, with the same handlers, when the last is lost for good. For a peer, true unless `resume` is false. */
  rejoin?: boolean;
  /** How long to try that. By default, until it is closed. */
  rejoinWindowMs?: number;
  /** Cancels connecting. It has no effect once the connection is made. */
  signal?: AbortSignal;
  /** Any small JSON value, which the server's `onClient` gets as `client.meta`. */
  meta?: unknown;
}

/** All that differs between a client in Node and one in a browser. */
export interface ClientPlatform<Made extends Dispatcher, Options> {
  readonly runtime: Runtime;
  /** True if a try waits for the one before it, as in a browser. */
  readonly dialsInTurn?: boolean;
  resolve(address: string | URL): URL;
  /** How messages name the way to `url`. */
  route(url: URL, options: Options): string;
  /** Opens a carrier and hands it to `opened`. An aborted `signal` must close it. */
  dial(
    url: URL,
    options: Options,
    signal: AbortSignal,
    opened: (carrier: Carrier) => Promise<Greeted>,
  ): Promise<Greeted>;
  make(session: Session): Made;
}

export function connectWith<Made extends Dispatcher, Options extends ClientOptions>(
  platform: ClientPlatform<Made, Options>,
  address: Address,
  options: Options,
): Promise<Made> {
  return openClient(platform, address, options, (dispatcher) => [
    dispatcher,
    { listening: true, lost: () => {}, renewed: (gap) => dispatcher.listeners.emit('rejoin', gap) },
  ]);
}

/** `take` gets the dispatcher before any message can, and gives the result and whoever hears of a rejoin. */
export async function openClient<Own extends Dispatcher, Options extends ClientOptions, Made>(
  platform: ClientPlatform<Own, Options>,
  address: Address,
  options: Options,
  take: (dispatcher: Own, settings: Settings) => [Made, RejoinListener],
): Promise<Made> {
  const { clock } = platform.runtime;
  const { signal, retry, rejoin, rejoinWindowMs = Infinity } = options;
  if (rejoinWindowMs !== Infinity) inRange('rejoinWindowMs', rejoinWindowMs, [0, 0]);
  const connector = new Connector(platform, address, options);
  const begin = (session: Session): Made => {
    const dispatcher = platform.make(session);
    // The caller sets its handlers when our promise resolves, which is before the next turn.
    dispatcher.awaitHandlers(new Promise<void>(clock.afterIo));
    const [made, listener] = take(dispatcher, session.settings);
    keepJoined(dispatcher, connector, clock, rejoin ? rejoinWindowMs : undefined, listener);
    return made;
  };
  let lastTry = '';
  for (const startedAt = clock.now(); ; ) {
    try {
      return await connector.open(signal, begin);
    } catch (error) {
      const { code, message } = error as MuxlineError;
      if (code === 'CANCELED' && lastTry)
        throw new MuxlineError(code, `${message}. ${lastTry}`, { cause: error });
      lastTry = message;
      if (!retry || (code !== 'CONNECTION_FAILED' && code !== 'LIMIT_EXCEEDED')) throw error;
    }
    let unwatch: (() => void) | undefined;
    const aborted = new Promise<void>((resolve) => {
      unwatch = signal && whenAborted(signal, resolve);
    });
    await within(clock, signal?.aborted ? 0 : backOffMs(clock.now() - startedAt), aborted);
    unwatch?.();
  }
}

/** The way to a server. */
class Connector<Options extends ClientOptions = ClientOptions> {
  readonly #platform: ClientPlatform<Dispatcher, Options>;
  readonly #options: Options;
  readonly #urls: URL[];
  readonly #settings: Settings;
  /** Which of them was last tried, or last answered. */
  #at = 0;

  constructor(platform: ClientPlatform<Dispatcher, Options>, address: Address, options: Options) {
    this.#platform = platform;
    this.#options = options;
    this.#settings = settingsFrom(options);
    if (options.meta !== undefined) metaJson(options.meta);
    this.#urls = [address].flat().map((each) => platform.resolve(each));
    if (this.#urls.length === 0) throw invalidArgument('The list of addresses is empty');
  }

  /** Begins a session, which `take` gets before any message can. */
  async open<Made>(
    signal: AbortSignal | undefined,
    take: (session: Session) => Made,
    listener?: AttemptListener,
  ): Promise<Made> {
    const { resume = true } = this.#options;
    const greeted = await this.#first({ features: resume ? [RESUME] : [] }, signal, listener);
    const session = new Session(this.#platform.runtime, 'client', this.#settings);
    let made: Made;
    try {
      made = take(session);
    } catch (error) {
      session.attach(greeted);
      session.destroy();
      throw error;
    }
    const key = resume ? greeted.hello.session?.key : undefined;
    if (key !== undefined) keepConnected(session, key, this);
    session.attach(greeted, key !== undefined);
    return made;
  }

  /** Makes the next try go to the next address. */
  moveOn(): void {
    this.#at = (this.#at + 1) % this.#urls.length;
  }

  async #first(...how: Parameters<Connector['attempt']>): Promise<Greeted> {
    const failures: string[] = [];
    for (;;) {
      try {
        return await this.attempt(...how);
      } catch (thrown) {
        const error = thrown as MuxlineError;
        const { length } = this.#urls;
        if (length === 1 || error.code === 'CANCELED' || isFinal(error)) throw error;
        this.moveOn();
        if (failures.push(error.message) === length)
          throw new MuxlineError(error.code, failures.join('. '), { cause: error });
      }
    }
  }

  /** One try at a carrier and the server's hello, within the handshake's time. */
  attempt(
    extra: Partial<Hello>,
    signal?: AbortSignal,
    listener?: AttemptListener,
  ): Promise<Greeted> {
    if (signal?.aborted) return Promise.reject(canceledBy(signal));
    const [platform, options] = [this.#platform, this.#options];
    const { runtime } = platform;
    const { handshakeTimeoutMs } = this.#settings;
    const at = this.#at;
    const url = this.#urls[at] as URL;
    const context = `Cannot connect to ${platform.route(url, options)}`;
    const stop = new AbortController();
    const late = (): void =>
      stop.abort(
        new MuxlineError('CONNECTION_FAILED', `${context}: no answer in ${handshakeTimeoutMs} ms`),
      );
    const patient = listener?.patient && !platform.dialsInTurn;
    let cancelTimer = patient ? undefined : runtime.clock.after(handshakeTimeoutMs, late);
    const unwatch = signal && whenAborted(signal, () => stop.abort(canceledBy(signal)));
    const run = async (): Promise<Greeted> => {
      const { token: given, meta } = options;
      const token = typeof given === 'function' ? await given() : given;
      if (token !== undefined && typeof token !== 'string') {
        throw invalidArgument('The token must be a string');
      }
      stop.signal.throwIfAborted();
      return platform.dial(url, options, stop.signal, (carrier) => {
        this.#at = at;
        cancelTimer ??= runtime.clock.after(handshakeTimeoutMs, late);
        listener?.opened?.();
        const greeting = greetServer(carrier, runtime, this.#settings, { ...extra, token, meta });
        greeting.catch((error) => listener?.refused(error));
        return greeting;
      });
    };
    return new Promise<Greeted>((resolve, reject) => {
      stop.signal.addEventListener('abort', () => reject(stop.signal.reason));
      run().then(resolve, (error) => reject(coded(error, 'CONNECTION_FAILED', context)));
    }).finally(() => {
      cancelTimer?.();
      unwatch?.();
    });
  }
}
