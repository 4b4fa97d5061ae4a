/** The two clocks drift apart by up to a millisecond in ten seconds, so no floor is kept long. */
const LONGEST_PERIOD_MS = 20_000;

/**
 * Tells how long our bytes queued on their way to the other side, from each acknowledgement's
 * one-way time. That time includes the unknown offset between the two clocks, which cancels against
 * the lowest seen. The round trip would blame us for a queue in the other direction as well.
 */
export class PathDelay {
  /** The one-way time with no queue. On a scale of its own: only changes mean anything. */
  floorMs = Number.POSITIVE_INFINITY;
  /** The lowest of the current period, which takes over when the next begins. */
  #recentMs = Number.POSITIVE_INFINITY;
  #periodAt = 0;

  queueMs(oneWayMs: number, now: number): number {
    if (now - this.#periodAt > LONGEST_PERIOD_MS) this.nextPeriod(now);
    this.floorMs = Math.min(this.floorMs, oneWayMs);
    this.#recentMs = Math.min(this.#recentMs, oneWayMs);
    return oneWayMs - this.floorMs;
  }

  /** Forgets all but the period that ends now, so that a path that has got longer is accepted. */
  nextPeriod(now: number): void {
    this.floorMs = this.#recentMs;
    this.#recentMs = Number.POSITIVE_INFINITY;
    this.#periodAt = now;
  }

  forget(): void {
    this.floorMs = this.#recentMs = Number.POSITIVE_INFINITY;
  }
}
