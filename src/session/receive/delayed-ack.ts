import type { Clock } from '../../base/clock.js';

export const MESSAGES_WAIT_MS = 2;
/** Nobody waits for the acknowledgement of a result, but a close, which asks for it. */
export const RESULTS_WAIT_MS = 200;

/**
 * A few small messages are acknowledged with whatever we send next, or else after a moment.
 * Otherwise a request through a hub would cost as many packets again as it has hops.
 */
export class DelayedAck {
  #cancel: (() => void) | undefined;
  #owing = false;
  /** Whether what is owed arose after the timer was set. */
  #young = false;
  readonly #clock: Clock;
  readonly #waitMs: number;
  readonly #overdue: () => void;

  constructor(clock: Clock, waitMs: number, overdue: () => void) {
    this.#clock = clock;
    this.#waitMs = waitMs;
    this.#overdue = overdue;
  }

  owe(): void {
    this.#owing = true;
    if (this.#cancel) return;
    this.#young = false;
    this.#cancel = this.#clock.after(this.#waitMs, () => {
      this.#cancel = undefined;
      if (this.#owing && this.#young) this.owe();
      else if (this.#owing) this.#overdue();
    });
  }

  /** The timer is left to run, since setting one for every message would cost more. */
  paid(): void {
    this.#owing = false;
    this.#young = true;
  }

  stop(): void {
    this.#cancel?.();
  }
}
