/** What one acknowledgement says about the batch that it completes. */
export interface Sample {
  /** The position after the batch. */
  position: number;
  /** Bytes that this acknowledgement newly covers. */
  bytes: number;
  /** Bytes in flight just after the batch was sent. */
  inFlight: number;
  sentAt: number;
  /** On the other side's clock. */
  arrivedAt: number;
  /** How long it queued on the way out. */
  queueMs: number;
  /** The rest of the time until it was acknowledged. */
  loopMs: number;
}

const FEWEST_SAMPLES = 3;

/** What the link did with one setting. Bytes sent before it was made do not count. */
export class Step {
  heldBack = false;
  unusedMs = 0;
  /** The shortest queue seen is the one that stands; the rest is noise. */
  queueMs = Number.POSITIVE_INFINITY;
  /** As this and the sums below: over the step's second half, when the setting has had time to show. */
  lateQueueMs = Number.POSITIVE_INFINITY;
  spanMs = 0;
  #samples = 0;
  #inFlight = 0;
  #queueMs = 0;
  #loopMs = 0;
  #firstAt: number | undefined;
  #bytes = 0;

  constructor(
    private readonly from: number,
    /** The setting: the rate that the window is sized for. */
    readonly aim: number,
  ) {}

  /** Whether we had more to send than we were allowed. If not, the link was not put to the test. */
  get limited(): boolean {
    return this.heldBack && this.unusedMs < this.spanMs / 8;
  }

  /** The rate that our bytes in flight would have had with no queue. */
  get load(): number {
    return this.#inFlight / this.#loopMs;
  }

  /** The rate that they had, in bytes per millisecond, by Little's law. */
  get rate(): number {
    return this.#inFlight / (this.#loopMs + this.#queueMs);
  }

  /** Counted directly, which is exact only over several round trips. */
  get throughput(): number {
    return this.#bytes / this.spanMs;
  }

  get noiseMs(): number {
    return this.#queueMs / this.#samples - this.lateQueueMs;
  }

  /** Returns whether the step has seen `enoughMs` of sending. */
  add({ position, bytes, inFlight, sentAt, queueMs, loopMs }: Sample, enoughMs: number): boolean {
    if (position <= this.from) return false;
    if (this.#firstAt !== undefined) this.#bytes += bytes;
    this.#firstAt ??= sentAt;
    this.spanMs = sentAt - this.#firstAt;
    this.queueMs = Math.min(this.queueMs, queueMs);
    if (2 * this.spanMs < enoughMs) return false;
    this.lateQueueMs = Math.min(this.lateQueueMs, queueMs);
    this.#samples++;
    this.#inFlight += inFlight;
    this.#queueMs += queueMs;
    this.#loopMs += loopMs;
    return this.#samples >= FEWEST_SAMPLES && this.spanMs >= enoughMs;
  }

  /** How the rate followed the load: 1 in proportion, 0 not at all. Under contest, 1 − our share. */
  responseSince(before: Step): number {
    return Math.log(this.rate / before.rate) / Math.log(this.load / before.load);
  }
}
