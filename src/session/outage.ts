import type { Clock } from '../base/clock.js';

/**
 * The resume window. It starts afresh only when something has got through since the last cut, so
 * a link that always opens and always breaks at the same frame cannot keep a send waiting for ever.
 */
export class Outage {
  #startedAt = 0;
  #acknowledged = -1;
  #received = 0;
  #renewedOnTrust = false;
  #cancel: (() => void) | undefined;
  readonly #clock: Clock;
  readonly #windowMs: number;

  constructor(clock: Clock, windowMs: number) {
    this.#clock = clock;
    this.#windowMs = windowMs;
  }

  /** Returns how long the outage has lasted already. */
  start(acknowledged: number, received: number, expired: () => void): number {
    const now = this.#clock.now();
    const delivered = acknowledged > this.#acknowledged;
    // Acknowledgements wait behind the other side's replay, so its bytes vouch for the link once.
    // The next hello shows whether ours arrived.
    const trusted = !delivered && received > this.#received && !this.#renewedOnTrust;
    if (delivered || trusted) {
      this.#startedAt = now;
      this.#renewedOnTrust = trusted;
    }
    this.#received = received;
    this.#acknowledged = acknowledged;
    this.#cancel = this.#clock.after(Math.max(0, this.#startedAt + this.#windowMs - now), expired);
    return now - this.#startedAt;
  }

  stop(): void {
    this.#cancel?.();
  }
}
