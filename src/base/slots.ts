import { canceledBy, whenAborted } from './abort.js';
import { Fifo } from './fifo.js';

interface Waiter {
  count: number;
  grant(): void;
}

/** Lets a few go on at once, in the order that they came. Whoever uses it bounds how many wait. */
export class Slots {
  readonly #waiting = new Fifo<Waiter>();

  constructor(private free: number) {}

  async take(count = 1, signal?: AbortSignal): Promise<void> {
    if (signal?.aborted) throw canceledBy(signal);
    const waiting = this.#waiting;
    if (this.free >= count && waiting.length === 0) {
      this.free -= count;
      return;
    }
    let unwatch: (() => void) | undefined;
    await new Promise<void>((grant, reject) => {
      waiting.push({ count, grant });
      unwatch =
        signal &&
        whenAborted(signal, () => {
          for (const each of waiting.takeAll()) if (each.grant !== grant) waiting.push(each);
          reject(canceledBy(signal));
        });
    });
    unwatch?.();
  }

  give(count = 1): void {
    this.free += count;
    const waiting = this.#waiting;
    while (waiting.first && waiting.first.count <= this.free) {
      this.free -= waiting.first.count;
      waiting.shift()?.grant();
    }
  }

  async run<Result>(work: () => Promise<Result>, count = 1): Promise<Result> {
    await this.take(count);
    try {
      return await work();
    } finally {
      this.give(count);
    }
  }
}
