import { deferred, within } from '../base/deadlines.js';
import { coded, describe, invalidArgument, MuxlineError } from '../base/errors.js';
import type { Session } from '../session/session.js';
import type { Stats } from '../session/stats.js';
import { CALL } from '../wire/frames.js';
import { checkCallback, checkCallName, closeTimeoutOf } from './arguments.js';
import { Answers, type CallHandler, type CallOptions, Calls, callCollector } from './calls.js';
import { bytesCollector, collectorOf, textCollector } from './collector.js';
import { isDestination } from './destination.js';
import { acceptDuplex, openDuplex, type WrapChannel } from './duplex.js';
import { Listeners } from './events.js';
import { collectorFactory, collectorWritable, type Platform } from './platform.js';
import { type Handler, Router } from './router.js';
import { checkName, Sender } from './sender.js';
import type {
  CollectorCallback,
  Destination,
  HandlerFactory,
  HandlerOptions,
  Incoming,
  SendOptions,
  Source,
  StreamOptions,
} from './types.js';

/** How long `close` waits for handlers that have all their bytes, one of which may be its caller. */
export const CALLER_GRACE_MS = 1000;
const NO_OPTIONS: SendOptions = Object.freeze({});

/** Each event, with its listener's arguments. */
export interface DispatcherEvents {
  /** The link was lost. Unless `closed` resolves, the session waits for a resume. */
  disconnect: [error: MuxlineError];
  /** The session goes on over a new carrier. */
  resume: [];
  /** It has a new session after losing the last. What was sent or published meanwhile is missed. */
  rejoin: [cause: MuxlineError];
}

/** @internal What lets a dispatcher outlive its session. */
export interface Renewal {
  /** Returns whether another session will be sought. */
  ended(error: MuxlineError, recoverable: boolean): boolean;
  stop(): void;
}

/** Named streams over one connection. Each entry point makes it with its own kinds of stream. */
export class Dispatcher<Duplex = unknown, Writable extends Destination = Destination> {
  /** Resolves when the connection has ended, with the error if there was one. Never rejects. */
  readonly closed: Promise<MuxlineError | undefined>;
  /** @internal */
  renewal: Renewal | undefined;
  /** @internal */
  readonly listeners = new Listeners<DispatcherEvents>();
  /** @internal Of the present session. */
  router!: Router;
  #session!: Session;
  #sender!: Sender;
  #calls: Calls | undefined;
  #answers: Answers | undefined;
  readonly #platform: Platform<Duplex, Writable>;
  readonly #closed = deferred<MuxlineError | undefined>();
  /** Set between one session and the next: ends the dispatcher for good. */
  #giveUp: ((error?: MuxlineError) => void) | undefined;
  #renews = true;

  /** @internal */
  constructor(session: Session, platform: Platform<Duplex, Writable>) {
    this.#platform = platform;
    this.closed = this.#closed.promise;
    this.adopt(session);
  }

  /** False while the link is down, and once the connection has ended. */
  get connected(): boolean {
    return this.#session.connected;
  }

  /** @internal Made on first use, as most of a server's clients are never called. */
  get calls(): Calls {
    this.#calls ??= new Calls(() => this.#sender, this.router);
    return this.#calls;
  }

  /** @internal Of the present session. */
  get answers(): Answers {
    this.#answers ??= new Answers(this.#sender);
    return this.#answers;
  }

  /** Answers calls to `name` with what `handler` returns. Arguments and results are JSON values. */
  handle(name: string, handler: CallHandler): void {
    checkCallback(handler);
    const collector = callCollector(this.#platform.ops, name, handler, () => this.answers);
    this.#set(CALL + checkCallName(name), { collector, unhurried: true });
  }

  /** Resolves with the result of the other side's `handle`. It is the other side's word: check it. */
  // biome-ignore lint/suspicious/noExplicitAny: as for JSON.parse, only the caller knows the shape
  call<Result = any>(
    name: string,
    args?: unknown,
    options: CallOptions = NO_OPTIONS,
  ): Promise<Result> {
    return this.calls.callHandler(name, args, options) as Promise<Result>;
  }

  /**
   * Receives messages sent to `name`. A factory gives a writable for each message. A writable takes
   * the next message only, and the handler is then removed.
   */
  setHandler(name: string, handler: HandlerFactory | Destination, options?: HandlerOptions): void {
    if (typeof handler === 'function') {
      const collector = collectorOf(handler);
      this.#set(
        name,
        collector ? { collector, unhurried: options?.delayResults } : { factory: handler },
      );
    } else if (isDestination(handler)) {
      // If it fails before its message comes, that message is told why.
      if ('on' in handler) handler.on('error', () => {});
      this.#set(name, { destination: handler });
    } else {
      throw invalidArgument(`The handler for "${name}" must be a function or a writable`);
    }
  }

  /** Receives streams opened to `name` with `openStream`. */
  setDuplexHandler(name: string, handler: (stream: Duplex, incoming: Incoming) => unknown): void {
    checkCallback(handler);
    this.acceptAs(this.#platform.duplex, name, handler);
  }

  /** @internal As `setDuplexHandler`, with another kind of stream than the platform's. */
  acceptAs<Stream>(
    wrap: WrapChannel<Stream>,
    name: string,
    handler: (stream: Stream, incoming: Incoming) => unknown,
  ): void {
    const { clock } = this.#platform;
    this.#set(name, {
      accept: (arrival) => acceptDuplex(arrival, clock, wrap, handler),
    });
  }

  /** Later messages and calls to `name` fail with NO_HANDLER. Those under way finish. */
  removeHandler(name: string): void {
    this.#set(name, undefined);
    this.router.set(CALL + name, undefined);
  }

  /** A writable that calls `callback` once, with the whole text. */
  stringCollector(callback: CollectorCallback<string>): Writable {
    return collectorWritable(this.#platform, textCollector(this.#platform.ops, callback));
  }

  /** A handler that calls `callback` with the whole text of each message, in the order sent. */
  stringCollectorGenerator(callback: CollectorCallback<string>): (incoming?: Incoming) => Writable {
    return collectorFactory(this.#platform, textCollector(this.#platform.ops, callback));
  }

  /** A handler that calls `callback` with all the bytes of each message, in the order sent. */
  bytesCollectorGenerator(
    callback: CollectorCallback<Uint8Array>,
  ): (incoming?: Incoming) => Writable {
    return collectorFactory(this.#platform, bytesCollector(this.#platform.ops, callback));
  }

  /** Resolves when the other side's handler has taken the text. */
  sendString(name: string, text: string, options: SendOptions = NO_OPTIONS): Promise<void> {
    return this.#sender.sendString(name, text, options);
  }

  /** As `sendString`. More than 1 MiB is read in place: leave it unchanged until the send settles. */
  sendBytes(name: string, bytes: Uint8Array, options: SendOptions = NO_OPTIONS): Promise<void> {
    return this.#sender.sendBytes(name, bytes, options);
  }

  /** Resolves when the other side's handler has taken all of `source`, which is released if not. */
  sendStream(name: string, source: Source, options: StreamOptions = NO_OPTIONS): Promise<void> {
    return this.#sender.sendStream(name, source, options);
  }

  /** Opens a stream to a duplex handler. Each direction ends on its own; a failure ends both. */
  openStream(name: string, options: SendOptions = NO_OPTIONS): Duplex {
    return this.openAs(this.#platform.duplex, name, options);
  }

  /** @internal As `openStream`, with another kind of stream than the platform's. */
  openAs<Stream>(wrap: WrapChannel<Stream>, name: string, options: SendOptions): Stream {
    return openDuplex(this.#sender, wrap, name, options);
  }

  /**
   * Refuses new messages both ways, lets those under way finish within `timeoutMs`, and closes.
   * A handler may await it: see `closed` for the moment when everything is over.
   */
  async close({ timeoutMs }: { timeoutMs?: number } = {}): Promise<void> {
    const session = this.#session;
    session.close(closeTimeoutOf(timeoutMs, session.settings.closeTimeoutMs));
    this.stopRenewing();
    if (session.inbox.arrivals.size === 0) {
      await this.closed;
      return;
    }
    // The close waits for every handler, so a handler that awaited it would wait for itself.
    const graceMs = this.router.delivery.calling ? 0 : CALLER_GRACE_MS;
    await Promise.race([this.closed, session.onlyHandlersLeft()]);
    await within(session.clock, graceMs, this.closed);
    if (session.inbox.arrivals.size === 0) await this.closed;
  }

  /** Closes at once. Everything under way fails, on both sides. */
  destroy(error?: unknown): void {
    const given =
      error === undefined ? undefined : coded(error, 'CLOSED', 'The connection was destroyed');
    const reason = { code: 'CONNECTION_LOST', message: describe(error ?? 'it was destroyed') };
    this.stopRenewing(given);
    this.#session.destroy(given, given === error && given ? given : reason);
  }

  /** The connection's figures at this moment. */
  stats(): Stats {
    return this.#session.stats();
  }

  /** Adds a listener. One that throws disturbs nothing else. */
  on<Name extends keyof DispatcherEvents>(
    event: Name,
    listener: (...args: DispatcherEvents[Name]) => unknown,
  ): this {
    this.listeners.add(event, listener);
    return this;
  }

  /** Removes a listener. */
  off<Name extends keyof DispatcherEvents>(
    event: Name,
    listener: (...args: DispatcherEvents[Name]) => unknown,
  ): this {
    this.listeners.remove(event, listener);
    return this;
  }

  /** @internal Goes on over `session`, with the handlers that are set. */
  adopt(session: Session): void {
    if (!this.#renews) {
      session.destroy();
      return;
    }
    const router = new Router(session, this.router);
    this.#session = session;
    this.router = router;
    this.#sender = new Sender(session);
    this.#giveUp = this.#answers = undefined;
    session.onArrival = (arrival) => router.route(arrival);
    session.watchers.push({
      disconnected: (error) => this.listeners.emit('disconnect', error),
      resumed: () => this.listeners.emit('resume'),
    });
    session.whenEnded((error) => {
      this.#calls?.failAll(error);
      if (!this.renewal?.ended(error, session.recoverable)) {
        router.close(error);
        void session.closed.then(this.#closed.resolve);
        return;
      }
      session.refuseWith(
        new MuxlineError(
          'CONNECTION_LOST',
          'The server is lost, and this side is trying to join it again',
        ),
      );
      this.#giveUp = (cause) => {
        const closed = new MuxlineError('CLOSED', 'The connection is closed', { cause });
        session.refuseWith(closed);
        router.close(cause ?? closed);
        this.#closed.resolve(cause);
      };
    });
  }

  /** @internal Makes this session the last. */
  stopRenewing(error?: MuxlineError): void {
    this.#renews = false;
    this.renewal?.stop();
    this.#giveUp?.(error);
    this.#giveUp = undefined;
  }

  /**
   * Until `ready` settles, for `limitWaitMs` at most, a message with no handler waits for one.
   * @internal
   */
  awaitHandlers(ready: Promise<unknown>): void {
    const { clock, limitWaitMs } = this.#session;
    const router = this.router;
    router.hold();
    const { promise, resolve } = deferred<unknown>();
    this.#session.whenEnded(resolve);
    ready.then(resolve, resolve);
    void within(clock, limitWaitMs, promise).then(() => router.release());
  }

  #set(name: string, handler: Handler | undefined): void {
    checkName(this.#platform.ops, name);
    this.router.set(name, handler);
  }
}
