import type { Clock } from './clock.js';
import { Fifo } from './queues.js';

/** Long enough that ordinary traffic never waits, and short enough that nobody notices who came before. */
const SLICE_MS = 4;

/** Measures how much of one turn of the event loop someone's work has taken. */
export class TimeSlice {
  #usedMs = 0;
  #startedAt: number | undefined;
  #renewing = false;

  constructor(
    private readonly clock: Pick<Clock, 'now' | 'afterIo'>,
    /** Called in the next turn after one in which it was spent, and after some others. */
    private readonly renewed: () => void,
  ) {}

  get spent(): boolean {
    const running = this.#startedAt === undefined ? 0 : this.clock.now() - this.#startedAt;
    return this.#usedMs + running >= SLICE_MS;
  }

  run<Result>(work: () => Result): Result {
    if (this.#startedAt !== undefined) return work();
    const startedAt = this.clock.now();
    this.#startedAt = startedAt;
    try {
      return work();
    } finally {
      this.#startedAt = undefined;
      this.#usedMs += this.clock.now() - startedAt;
      // Light work adds up over many turns, which saves a callback for each.
      if (2 * this.#usedMs >= SLICE_MS) this.#renew();
    }
  }

  #renew(): void {
    if (this.#renewing) return;
    this.#renewing = true;
    this.clock.afterIo(() => {
      this.#renewing = false;
      this.#usedMs = 0;
      this.renewed();
    });
  }
}

/** The same for async work, whose cost lies in what follows each `await`. */
export class Rota {
  readonly #waiting = new Fifo<() => void>();
  #running = false;

  constructor(private readonly clock: Clock) {}

  /** Callers go on one at a time, each until it next has to wait, for a slice of each turn. */
  turn(): Promise<void> {
    if (!this.#running) this.#inNextTurn();
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  #inNextTurn(): void {
    this.#running = true;
    this.clock.afterIo(() => this.#goOn(this.clock.now() + SLICE_MS));
  }

  #goOn(until: number): void {
    const next = this.#waiting.shift();
    this.#running = next !== undefined;
    if (!next) return;
    next();
    this.clock.afterTick(() => (this.clock.now() < until ? this.#goOn(until) : this.#inNextTurn()));
  }
}
