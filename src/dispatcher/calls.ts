// A call is a message with a ticket, and its failure is that message's. Its answer is a message back with
// the same ticket. Users' calls and the services' differ only in where the ticket and the arguments stand.
import { canceledBy, whenAborted } from '../base/abort.js';
import { encodeText } from '../base/byte-ops.js';
import { handled, IdleTimer, lazyStarter, timeoutOf, type WaitOptions } from '../base/deadlines.js';
import {
  coded,
  describe,
  invalidArgument,
  isEnding,
  knownCode,
  MuxlineError,
  reasonOf,
} from '../base/errors.js';
import { IdTable } from '../base/tables.js';
import type { Outgoing } from '../session/send/lane.js';
import type { Session } from '../session/session.js';
import { ANSWER, BYTES_ANSWER, CALL } from '../wire/frames.js';
import { parseJson } from '../wire/hello.js';
import { checkCallName, isThenable, jsonOf } from './arguments.js';
import { bytesCollector, type Collector, textCollector } from './collector.js';
import { handlerFailure } from './handler-failure.js';
import type { Router } from './router.js';
import type { Sender } from './sender.js';
import type { Incoming, SendOptions } from './types.js';

/** Small answers share a message up to this length. A longer one goes apart, so that it holds up none of them. */
const BATCH_LENGTH = 4096;

/** What `call` takes. */
export interface CallOptions extends WaitOptions {
  /** Any JSON value, which the handler gets beside the arguments. */
  meta?: unknown;
}

/** Returns the call's result, or a promise of it. What it throws goes to the caller. */
// biome-ignore lint/suspicious/noExplicitAny: as for JSON.parse, only the handler knows the shape
export type CallHandler<About = Incoming> = (args: any, about: About) => unknown;

export interface ServiceCallOptions {
  payload?: Uint8Array | string;
  signal?: AbortSignal;
  /** It waits for something that may never happen, so a peer's close does not wait for it. */
  openEnded?: boolean;
}

/** A call that awaits its answer. Its time runs out only if it is a user's. */
class Pending extends IdleTimer {
  resolve!: (value: unknown) => void;
  reject!: (error: MuxlineError) => void;
  readonly promise = new Promise((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });
  /** A user's name for it. */
  name: string | undefined;
  openEnded: boolean | undefined;
  message: Outgoing | undefined;
  unwatch: (() => void) | undefined;

  constructor(
    /** Twice its ticket, as the table expects. */
    readonly id: number,
    readonly session: Session,
    /** Checks the answer, and runs before any event that follows it. */
    readonly read: (value: unknown) => unknown,
    timeoutMs: number,
    onIdle: (call: never) => void,
  ) {
    super(session.clock, timeoutMs, onIdle);
  }
}

/** The calling end. It outlives sessions, so no ticket is used twice. */
export class Calls {
  readonly pending = new IdTable<Pending>();
  /** By name. They come in one line with the services' answers, so their order means something. */
  readonly events = new Map<unknown, (value: unknown) => void>();
  onIdle: (() => void) | undefined;
  readonly #sender: () => Sender;
  readonly #startTimer: (timer: IdleTimer) => void;
  readonly #readJson: (value: unknown) => unknown;
  #lastId = 0;
  /** A name and its handler's. Most calls repeat the last, and a new string is slow to look up. */
  #last: [string, string] | undefined;

  constructor(sender: () => Sender, router: Router) {
    const { clock, ops } = sender().session;
    this.#sender = sender;
    this.#startTimer = lazyStarter(clock, () => this.pending.toArray());
    this.#readJson = (value) =>
      value instanceof Uint8Array ? JSON.parse(ops.decode(value, 0, value.length)) : value;
    const answers = textCollector(ops, (text) => {
      const parsed = parseJson(text, 'an answer');
      if (Array.isArray(parsed)) {
        for (let at = 0; at < parsed.length; at += 2) this.#take(parsed[at], parsed[at + 1]);
        return;
      }
      const { ticket, event, value, error } = Object(parsed);
      if (event === undefined) this.#take(ticket, value, error);
      else this.events.get(event)?.(value);
    });
    const bytes = bytesCollector(ops, (value, { meta }) => this.#take(meta?.ticket, value));
    router.set(ANSWER, { collector: answers, unhurried: true });
    router.set(BYTES_ANSWER, { collector: bytes });
  }

  /** A user's. Its payload is `[ticket, args]`. */
  callHandler(name: string, args: unknown, options: CallOptions): Promise<unknown> {
    try {
      if (!name || this.#last?.[0] !== name) this.#last = [checkCallName(name), CALL + name];
      const handler = this.#last[1];
      const json = jsonOf(args, 'the arguments');
      const call = this.#begin(this.#readJson, timeoutOf(options.timeoutMs));
      call.name = name;
      call.session.awaitAnswers(1);
      this.#startTimer(call);
      return this.#send(call, handler, `[${call.id / 2}${json && ','}${json}]`, options);
    } catch (error) {
      return handled(
        Promise.reject(coded(error, 'INVALID_ARGUMENT', `"${name}" cannot be called`)),
      );
    }
  }

  /** A service's. The ticket stands in the meta with the arguments, which leaves the payload for bytes. */
  call<Result>(
    name: string,
    args: object,
    read: (value: unknown) => Result,
    { payload = '', signal, openEnded }: ServiceCallOptions = {},
  ): Promise<Result> {
    const call = this.#begin(read, Infinity);
    const meta = { ...args, ticket: call.id / 2 };
    call.openEnded = openEnded;
    return this.#send(call, name, payload, { meta, signal }) as Promise<Result>;
  }

  end(call: Pending, error?: MuxlineError): void {
    if (!this.pending.get(call.id)) return;
    const { session, message, name } = call;
    this.pending.remove(call);
    call.unwatch?.();
    call.stop();
    if (name) session.awaitAnswers(-1);
    if (error) {
      handled(call.promise);
      call.reject(name && error.code === 'NO_HANDLER' ? noCall(name, error) : error);
      if (message) session.outbox.cancel(message, error);
    }
    if (this.pending.size === 0) this.onIdle?.();
  }

  failAll(error: MuxlineError): void {
    for (const call of this.pending.toArray()) this.end(call, error);
  }

  #begin(read: Pending['read'], timeoutMs: number): Pending {
    this.#lastId += 2;
    const call = new Pending(this.#lastId, this.#sender().session, read, timeoutMs, this.#late);
    this.pending.add(call);
    return call;
  }

  readonly #late = (call: Pending): void =>
    this.end(
      call,
      new MuxlineError('TIMEOUT', `"${call.name}" gave no answer in ${call.idleMs} ms`),
    );

  #send(
    call: Pending,
    name: string,
    payload: Uint8Array | string,
    { meta, signal }: SendOptions,
  ): Promise<unknown> {
    const settle = (error?: MuxlineError): void => error && this.end(call, error);
    try {
      if (signal?.aborted) throw canceledBy(signal);
      // The answer may come long after the message's own result.
      if (signal) call.unwatch = whenAborted(signal, () => settle(canceledBy(signal)));
      call.message = this.#sender().sendWhole(name, payload, { meta }, settle);
    } catch (error) {
      settle(coded(error, 'INVALID_ARGUMENT', 'The call cannot be sent'));
    }
    return call.promise;
  }

  #take(ticket: unknown, value: unknown, error?: { code: string; message: string }): void {
    const call = typeof ticket === 'number' && this.pending.get(2 * ticket);
    if (!call) return;
    try {
      if (!error) call.resolve(call.read(value));
      this.end(
        call,
        error && new MuxlineError(knownCode(error.code, 'HANDLER_FAILED'), error.message),
      );
    } catch (cause) {
      const why = `The answer is malformed: ${describe(cause)}`;
      this.end(call, new MuxlineError('PROTOCOL_ERROR', why, { cause }));
    }
  }
}

/** @internal The answering end. It belongs to one session, since the next may be with another caller. */
export class Answers {
  readonly #sender: Sender;
  #tickets: number[] = [];
  #batch = '';

  constructor(sender: Sender) {
    this.#sender = sender;
  }

  /** At once and alone, as a service's caller expects it. */
  send(ticket: number, value: unknown): void {
    if (value instanceof Uint8Array) this.#send([ticket], BYTES_ANSWER, value, { ticket });
    else this.#send([ticket], ANSWER, JSON.stringify({ ticket, value }));
  }

  /** With the others of this tick, as `[ticket, value, ticket, value, …]`. */
  add(ticket: number, result: unknown): void {
    const json = jsonOf(result, 'its result');
    const { clock, ops } = this.#sender.session;
    if (json === '' || json.length > BATCH_LENGTH) {
      this.send(ticket, json ? encodeText(ops, json) : undefined);
      return;
    }
    if (this.#tickets.push(ticket) === 1) {
      // In this order, the session's next round finds the batch.
      clock.afterTick(() => this.#flush());
      this.#sender.session.wake();
    }
    this.#batch += `${this.#batch && ','}${ticket},${json}`;
    if (this.#batch.length > BATCH_LENGTH) this.#flush();
  }

  #flush(): void {
    if (this.#batch) this.#send(this.#tickets, ANSWER, `[${this.#batch}]`);
    this.#tickets = [];
    this.#batch = '';
  }

  /** An answer may be more than its caller takes, which fails that call alone. If that cannot be said, the connection gives the news. */
  #send(tickets: number[], name: string, payload: Uint8Array | string, meta?: object): void {
    const sender = this.#sender;
    sender.sendWhole(name, payload, { meta }, (error) => {
      if (!error || isEnding(error)) return;
      if (tickets.length === 0) sender.session.destroy(error);
      for (const ticket of tickets)
        this.#send([], ANSWER, JSON.stringify({ ticket, error: reasonOf(error) }));
    });
  }
}

/** @internal Takes users' calls to `name`. */
export function callCollector(
  ops: Session['ops'],
  name: string,
  handler: CallHandler,
  answersNow: () => Answers,
): Collector {
  const failed = (thrown: unknown): never => {
    throw handlerFailure(name, thrown);
  };
  return textCollector(ops, (text, incoming: { name: string } & Incoming) => {
    const [ticket, args] = callIn(text);
    const answers = answersNow();
    incoming.name = name;
    try {
      const result = handler(args, incoming);
      if (!isThenable(result)) return answers.add(ticket, result);
      return Promise.resolve(result)
        .then((value) => answers.add(ticket, value))
        .catch(failed);
    } catch (error) {
      return failed(error);
    }
  });
}

function callIn(text: string): [ticket: number, args?: unknown] {
  try {
    const call = JSON.parse(text);
    if (Array.isArray(call) && Number.isSafeInteger(call[0])) return call as [number];
  } catch {
    // It gets the same answer as any other that is malformed.
  }
  throw invalidArgument('A call must be the JSON [ticket, args]');
}

function noCall(name: string, cause: MuxlineError): MuxlineError {
  const why = `The other side handles no call "${name}". Set one there with handle, or update its Muxline if that has none`;
  return new MuxlineError('NO_HANDLER', why, { cause });
}
