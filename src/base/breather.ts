import type { Clock } from './clock.js';

/** The longest that a loop over ready promises may keep the event loop from its input. */
const BREATH_MS = 4;
/** Reading the clock costs a tenth of a step that does little. */
const STEPS_PER_LOOK = 8;

/** A user's loop that never has to wait would starve the socket, and with it the heartbeat. */
export class Breather {
  #breathedAt = 0;
  #steps = 0;

  constructor(private readonly clock: Pick<Clock, 'now' | 'afterIo'>) {}

  /** The event loop has just had a turn. */
  breathed(): void {
    this.#breathedAt = this.clock.now();
  }

  /** Something to await, if it is time for a turn. */
  pause(): Promise<void> | undefined {
    if (++this.#steps % STEPS_PER_LOOK !== 0) return undefined;
    if (this.clock.now() - this.#breathedAt < BREATH_MS) return undefined;
    return new Promise((resolve) =>
      this.clock.afterIo(() => {
        this.breathed();
        resolve();
      }),
    );
  }
}
