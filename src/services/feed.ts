import { Fifo } from '../session/fifo.js';
import { MuxlineError } from '../wire/errors.js';
import { MAX_UNREAD_EVENTS } from '../wire/limits.js';
import { type Deferred, deferred } from './waiting.js';

/** Events in order, as an async iterable. Leaving a loop over it closes it. */
export class Feed<Event> implements AsyncIterableIterator<Event> {
  readonly #events = new Fifo<Event>();
  readonly #readers = new Fifo<Deferred<IteratorResult<Event, undefined>>>();
  #ending: { error: MuxlineError | undefined } | undefined;

  /** @internal */
  constructor(private readonly onOver: () => void) {}

  /** It can be looped over once. */
  [Symbol.asyncIterator](): this {
    return this;
  }

  /** What came before an end or a failure is read first. */
  next(): Promise<IteratorResult<Event, undefined>> {
    const reader = deferred<IteratorResult<Event, undefined>>();
    this.#readers.push(reader);
    this.#serve();
    return reader.promise;
  }

  /** Closes it. */
  async return(): Promise<IteratorResult<Event, undefined>> {
    this.close();
    return { done: true, value: undefined };
  }

  /** Ends it at once, without what is unread. */
  close(): void {
    this.#events.takeAll();
    this.end();
  }

  /** @internal */
  push(event: Event): void {
    if (this.#ending) return;
    if (this.#events.length < MAX_UNREAD_EVENTS) this.#events.push(event);
    else this.end(new MuxlineError('SLOW_CONSUMER', `${MAX_UNREAD_EVENTS} events went unread`));
    this.#serve();
  }

  /** @internal Comes after the events that are unread. */
  end(error?: MuxlineError): void {
    if (this.#ending) return;
    this.#ending = { error };
    this.onOver();
    this.#serve();
  }

  #serve(): void {
    while (this.#readers.length > 0 && (this.#events.length > 0 || this.#ending)) {
      const reader = this.#readers.shift();
      if (this.#events.length > 0)
        reader?.resolve({ done: false, value: this.#events.shift() as Event });
      else if (this.#ending?.error) reader?.reject(this.#ending.error);
      else reader?.resolve({ done: true, value: undefined });
    }
  }
}
