import { STREAM_FLOOR_BYTES } from '../../base/limits.js';

/**
 * The window that a stream asks its receiver for. The sender is the one who measures the link, and
 * a stream's own bytes in flight tell its share of it. The wish stays well ahead of those, so that
 * the pacer and not the credit sets the speed, and it falls again so that others can have the pool.
 */
export class WantedWindow {
  bytes = STREAM_FLOOR_BYTES;
  #peak = 0;
  /** The stream's byte count at which the peak is next looked at. */
  #reviewAt = 0;

  /** Returns whether the wish has changed. */
  update(sentBytes: number, inFlight: number, linkWindow: number): boolean {
    const old = this.bytes;
    this.#peak = Math.max(this.#peak, inFlight);
    if (this.#reviewAt === 0) this.bytes = Math.max(old, 6 * linkWindow);
    else if (4 * inFlight > old) this.bytes = 6 * inFlight;
    else if (sentBytes < this.#reviewAt) return false;
    else if (9 * this.#peak < old) this.bytes = Math.max(STREAM_FLOOR_BYTES, 6 * this.#peak);
    this.#peak = 0;
    this.#reviewAt = sentBytes + this.bytes;
    return this.bytes !== old;
  }

  reset(): void {
    this.bytes = STREAM_FLOOR_BYTES;
    this.#peak = this.#reviewAt = 0;
  }
}
