import { MuxlineError } from '../../base/errors.js';
import { MAX_UNREAD_EVENTS } from '../../base/limits.js';
import { Fifo, Readers } from '../../base/queues.js';

/** Events in order, as an async iterable. Leaving a loop over it closes it. */
export class Feed<Event> implements AsyncIterableIterator<Event> {
  readonly #events = new Fifo<Event>();
  readonly #readers = new Readers(
    () => this.#events.length,
    () => this.#events.shift() as Event,
  );

  /** @internal */
  constructor(private readonly onOver: () => void) {}

  /** It can be looped over once. */
  [Symbol.asyncIterator](): this {
    return this;
  }

  /** What came before an end or a failure is read first. */
  next(): Promise<IteratorResult<Event, undefined>> {
    return this.#readers.add();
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
    this.#readers.ending = { error: undefined };
  }

  /** @internal */
  push(event: Event): void {
    if (this.#readers.ending) return;
    if (this.#events.length < MAX_UNREAD_EVENTS) this.#events.push(event);
    else this.end(new MuxlineError('SLOW_CONSUMER', `${MAX_UNREAD_EVENTS} events went unread`));
    this.#readers.serve();
  }

  /** @internal Comes after the events that are unread. */
  end(error?: MuxlineError): void {
    if (this.#readers.ending) return;
    this.#readers.ending = { error };
    this.onOver();
    this.#readers.serve();
  }
}
