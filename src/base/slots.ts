import { canceledBy, whenAborted } from './abort.js';
import { type Deferred, deferred } from './deadlines.js';

interface Waiter {
  count: number;
  grant(): void;
}

/** Lets a few go on at once, in the order that they came. Whoever uses it bounds how many wait. */
export class Slots {
  readonly #waiting = new Set<Waiter>();

  constructor(private free: number) {}

  async take(count = 1, signal?: AbortSignal): Promise<void> {
    if (signal?.aborted) throw canceledBy(signal);
    const waiting = this.#waiting;
    if (this.free >= count && waiting.size === 0) {
      this.free -= count;
      return;
    }
    let unwatch: (() => void) | undefined;
    await new Promise<void>((grant, reject) => {
      const waiter = { count, grant };
      waiting.add(waiter);
      unwatch =
        signal &&
        whenAborted(signal, () => {
          waiting.delete(waiter);
          reject(canceledBy(signal));
        });
    });
    unwatch?.();
  }

  give(count = 1): void {
    this.free += count;
    for (const waiter of this.#waiting) {
      if (waiter.count > this.free) break;
      this.free -= waiter.count;
      this.#waiting.delete(waiter);
      waiter.grant();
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

/** Counts work under way, for whoever must wait until there is none. */
export class Workload {
  size = 0;
  #idle: Deferred<void> | undefined;

  begin(): void {
    this.size++;
  }

  end(): void {
    if (--this.size > 0) return;
    this.#idle?.resolve();
    this.#idle = undefined;
  }

  /** Work that follows on at once from the last counts as part of it. */
  async idle(): Promise<void> {
    while (this.size > 0) {
      this.#idle ??= deferred();
      await this.#idle.promise;
    }
  }
}
