/**
 * Tells how long our bytes queued on their way to the other side, as LEDBAT does. Each acknowledgement
 * gives a one-way time. That includes the unknown offset between the two clocks, which cancels against the
 * lowest seen. The round trip would blame us for a queue in the other direction as well.
 */
export class BaseDelay {
  /** The one-way time with no queue. It holds that offset, so only differences from it leave this class. */
  #baseMs: number | undefined;
  /** The lowest since the last `renew`. */
  #recentMs = Infinity;

  /** The time in the queue. Negative if this is a new low: by that much, a queue had been taken for the path. */
  add(oneWayMs: number): number {
    const baseMs = this.#baseMs ?? oneWayMs;
    this.#baseMs = Math.min(baseMs, oneWayMs);
    this.#recentMs = Math.min(this.#recentMs, oneWayMs);
    return oneWayMs - baseMs;
  }

  /** Forgets what is older than the last call, since clocks drift and paths change. */
  renew(): void {
    if (Number.isFinite(this.#recentMs)) this.#baseMs = this.#recentMs;
    this.#recentMs = Infinity;
  }

  /** From now on, this much of the queue counts as the path. */
  raise(byMs: number): void {
    this.#baseMs = (this.#baseMs ?? 0) + byMs;
    this.#recentMs = Infinity;
  }
}
