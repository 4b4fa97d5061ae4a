// A peer's calls to its hub. A call is one small message, so no stream can hold it back, and its
// failure is that message's. Answers and events come back in one line, so their order means something.
import { canceledBy, whenAborted } from '../base/abort.js';
import { deferred } from '../base/deadlines.js';
import { describe, MuxlineError } from '../base/errors.js';
import { Workload } from '../base/slots.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import { errorIn, parseJson } from './fields.js';
import type { Bytes } from './records.js';
import type { PeerService } from './service.js';

/** JSON: `{ticket, value}` or `{ticket, error}` for an answer, or `{event, value}`. */
export const ANSWER = 'muxline/answer';
/** An answer that is bytes, which may be many. Its meta is `{ticket}`. */
export const BYTES_ANSWER = 'muxline/answer/bytes';

export interface CallOptions {
  payload?: Bytes;
  signal?: AbortSignal;
  /** It waits for something that may never happen, so a close does not wait for it. */
  openEnded?: boolean;
}

interface Pending {
  answer(value: unknown): void;
  fail(error: MuxlineError): void;
  openEnded: boolean;
}

export class Caller implements PeerService {
  readonly listening = false;
  readonly #pending = new Map<unknown, Pending>();
  readonly #events = new Map<unknown, (value: unknown) => void>();
  readonly #workload = new Workload();
  #nextTicket = 1;

  constructor(private readonly dispatcher: Dispatcher) {
    dispatcher.setHandler(
      ANSWER,
      dispatcher.stringCollectorGenerator((text) => {
        const { ticket, event, value, error } = Object(parseJson(text, "The hub's answer"));
        if (event !== undefined) this.#events.get(event)?.(value);
        else if (error !== undefined) this.#pending.get(ticket)?.fail(errorIn(error));
        else this.#pending.get(ticket)?.answer(value);
      }),
      { delayResults: true },
    );
    dispatcher.setHandler(
      BYTES_ANSWER,
      dispatcher.bytesCollectorGenerator((bytes, { meta }) =>
        this.#pending.get(Object(meta).ticket)?.answer(bytes),
      ),
    );
  }

  onEvent(event: string, listener: (value: unknown) => void): void {
    this.#events.set(event, listener);
  }

  /** `read` checks the answer, and runs before any event that follows it. */
  call<Result>(
    name: string,
    args: object,
    read: (value: unknown) => Result,
    { payload = '', signal, openEnded = false }: CallOptions = {},
  ): Promise<Result> {
    const ticket = this.#nextTicket++;
    const result = deferred<Result>();
    const stop = openEnded ? new AbortController() : undefined;
    const over = (): void => {
      unwatch?.();
      if (this.#pending.delete(ticket)) this.#workload.end();
    };
    const fail = (error: MuxlineError): void => {
      over();
      result.reject(error);
      stop?.abort(error);
    };
    const answer = (value: unknown): void => {
      try {
        result.resolve(read(value));
        over();
      } catch (error) {
        const why = `The hub's answer is malformed: ${describe(error)}`;
        fail(new MuxlineError('PROTOCOL_ERROR', why, { cause: error }));
      }
    };
    this.#pending.set(ticket, { answer, fail, openEnded });
    this.#workload.begin();
    // The answer may come long after the message's own result.
    const unwatch = signal && whenAborted(signal, () => fail(canceledBy(signal)));
    const options = {
      meta: { ...args, ticket },
      signal: signal?.aborted ? signal : (stop?.signal ?? signal),
    };
    const { dispatcher } = this;
    (typeof payload === 'string'
      ? dispatcher.sendString(name, payload, options)
      : dispatcher.sendBytes(name, payload, options)
    ).catch(fail);
    return result.promise;
  }

  async drain(): Promise<void> {
    for (const { openEnded, fail } of [...this.#pending.values()]) {
      if (openEnded) fail(new MuxlineError('CLOSED', 'The peer is closing'));
    }
    await this.#workload.idle();
  }

  lost(error: MuxlineError): void {
    for (const { fail } of [...this.#pending.values()]) fail(error);
  }

  async restore(): Promise<void> {}

  end(): void {}
}

export function ignore(): void {}
