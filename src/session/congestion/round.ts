/** What one acknowledgement says about the batch that it completes. */
export interface Sample {
  /** The position after the batch. */
  position: number;
  /** Bytes that this acknowledgement newly covers. */
  bytes: number;
  /** Whether the pacer let it go. */
  bulk: boolean;
  /** Bytes in flight just after the batch was sent, as far as they lay within the window. */
  load: number;
  /** Whether there was more to send than we allowed, around that time. */
  limited: boolean;
  sentAt: number;
  /** On the other side's clock. */
  arrivedAt: number;
  /** How long it queued on the way out. */
  queueMs: number;
  /** How far below the base delay it lay, if it is a new low. */
  fallenMs: number;
  /** The rest of the time until it was acknowledged. */
  baseRttMs: number;
}

/** The samples that one decision rests on. */
export class Round {
  samples = 0;
  limited = false;
  /** The shortest queue seen is the one that stands. The rest is jitter, or a stall. */
  queueMs = Infinity;
  #loads = 0;
  #queuesMs = 0;
  #baseRttsMs = 0;

  constructor(readonly startedAt: number) {}

  /** The rate that our bytes in flight had in the standing queue, by Little's law. */
  get rate(): number {
    return this.#loads / (this.#baseRttsMs + this.samples * this.queueMs);
  }

  /** How far the average queue lay above the shortest. */
  get spreadMs(): number {
    return this.#queuesMs / this.samples - this.queueMs;
  }

  add({ load, limited, queueMs, baseRttMs }: Sample): void {
    this.samples++;
    this.limited ||= limited;
    this.queueMs = Math.min(this.queueMs, queueMs);
    this.#loads += load;
    this.#queuesMs += queueMs;
    this.#baseRttsMs += baseRttMs;
  }
}
