import { type Deferred, deferred } from './deadlines.js';
import type { MuxlineError } from './errors.js';
import { Fifo } from './queues.js';

/** The calls to an async iterator's `next` that wait. What is unread comes before an end or a failure. */
export class Readers<Value> {
  ending: { error: MuxlineError | undefined } | undefined;
  readonly #waiting = new Fifo<Deferred<IteratorResult<Value, undefined>>>();

  constructor(
    private readonly unread: () => number,
    private readonly read: () => Value,
  ) {}

  add(): Promise<IteratorResult<Value, undefined>> {
    const reader = deferred<IteratorResult<Value, undefined>>();
    this.#waiting.push(reader);
    this.serve();
    return reader.promise;
  }

  serve(): void {
    for (let reader = this.#waiting.first; reader; reader = this.#waiting.first) {
      if (this.unread() === 0 && !this.ending) return;
      this.#waiting.shift();
      if (this.unread() > 0) reader.resolve({ done: false, value: this.read() });
      else if (this.ending?.error) reader.reject(this.ending.error);
      else reader.resolve({ done: true, value: undefined });
    }
  }
}
