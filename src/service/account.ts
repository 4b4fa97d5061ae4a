// What one peer costs its hub. Memory that a service holds for it is charged here, and its work is done in the
// order asked for, a slice in each turn of the event loop, so that every other peer has a turn in between.
import type { Clock } from '../base/clock.js';
import { MuxlineError } from '../base/errors.js';
import { HELD_OVERHEAD_BYTES } from '../base/limits.js';
import { Fifo } from '../base/queues.js';
import { Rota, TimeSlice } from '../base/time-slice.js';

/** Long work, which may be paused at each `yield`. */
export type Steps<Result = void> = Generator<void, Result, void>;

export function heldCostOf(bytes: Uint8Array): number {
  return bytes.length + HELD_OVERHEAD_BYTES;
}

export function atOnce(steps: Steps): void {
  while (!steps.next().done);
}

/** It must not throw. Returns true if it has more to do. */
type Job = () => unknown;

/** @internal */
export class Account {
  /** Whoever adds to it takes the same off again, and looks at `overdrawn` before holding more. */
  bytes = 0;
  /** How many it has under way. */
  conversations = 0;
  readonly #slice: TimeSlice;
  #rota: Rota | undefined;
  readonly #waiting = new Fifo<Job>();
  /** Long work that has begun, and so comes before all that waits. */
  readonly #begun = new Fifo<Job>();

  constructor(
    private readonly clock: Clock,
    private readonly maxBytes = Infinity,
  ) {
    this.#slice = new TimeSlice(clock, () => this.#goOn());
  }

  get overdrawn(): boolean {
    return this.bytes > this.maxBytes;
  }

  /** From here on, whatever can slow the peer down should. */
  get halfUsed(): boolean {
    return 2 * this.bytes > this.maxBytes;
  }

  /** Whether work that is running should stop for now. */
  get spent(): boolean {
    return this.#slice.spent;
  }

  refusal(remedy: string): MuxlineError {
    const why = `The hub holds more than maxPeerBytes (${this.maxBytes}) for this peer. ${remedy}`;
    return new MuxlineError('LIMIT_EXCEEDED', why);
  }

  /** Runs `work` if it would not have to wait, and says whether it did. */
  now(work: () => void): boolean {
    if (this.#busy) return false;
    this.#slice.run(work);
    return true;
  }

  /** Runs `work` at once, unless it has to wait. Then the result is a promise. Callers bound how much waits. */
  inTurn<Result>(work: () => Result): Result | Promise<Awaited<Result>> {
    if (!this.#busy) return this.#slice.run(work);
    return new Promise((resolve, reject) =>
      this.#waiting.push(() => {
        try {
          resolve(work() as Awaited<Result>);
        } catch (error) {
          reject(error);
        }
      }),
    );
  }

  /** For async work to await before each costly step. */
  turn(): Promise<void> {
    this.#rota ??= new Rota(this.clock);
    return this.#rota.turn();
  }

  /** For work that has its turn. What does not fit in this slice goes on in the next, and gives a promise. */
  inSlices<Result>(steps: Steps<Result>): Result | Promise<Awaited<Result>> {
    const step = this.#slice.run(() => this.#advance(steps));
    if (step.done) return step.value;
    return new Promise((resolve, reject) =>
      this.#begun.push(() => {
        try {
          const { done, value } = this.#advance(steps);
          if (done) resolve(value as Awaited<Result>);
          return !done;
        } catch (error) {
          return reject(error);
        }
      }),
    );
  }

  /** As `inSlices`, with a step for each item. */
  each<Item>(items: Iterable<Item>, work: (item: Item) => unknown): void | Promise<void> {
    function* steps(): Steps {
      for (const item of items) yield void work(item);
    }
    return this.inSlices(steps());
  }

  get #busy(): boolean {
    return this.#waiting.length + this.#begun.length > 0 || this.#slice.spent;
  }

  #advance<Result>(steps: Steps<Result>): IteratorResult<void, Result> {
    let step = steps.next();
    while (!step.done && !this.#slice.spent) step = steps.next();
    return step;
  }

  #goOn(): void {
    const [begun, waiting] = [this.#begun, this.#waiting];
    if (begun.length + waiting.length === 0) return;
    this.#slice.run(() => {
      while (!this.#slice.spent) {
        const queue = begun.length > 0 ? begun : waiting;
        const job = queue.first;
        if (!job) return;
        // It stays in its queue while it runs, so that nothing it starts can jump the line.
        if (job() !== true) queue.shift();
      }
    });
  }
}
