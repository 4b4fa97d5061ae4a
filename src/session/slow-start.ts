import type { Sample } from './step.js';

/** One late acknowledgement is no queue. */
const QUEUED_SAMPLES = 3;

/**
 * Finds the link's rate from nothing. The window grows with every acknowledgement, which sends each
 * round as a train faster than the link. The train's own queue then shows the link's rate several
 * rounds before the window would have filled it, so the start is quick and never overshoots far.
 */
export class SlowStart {
  /** The last sample that found no queue. */
  #trainStart: Sample | undefined;
  #queuedSamples = 0;

  constructor(public window: number) {}

  /** Returns the link's rate in bytes per millisecond, once a queue of `fullMs` has shown it. */
  add(sample: Sample, fullMs: number, limited: boolean): number | undefined {
    const empty = sample.queueMs < fullMs / 4;
    if (empty || !this.#trainStart) this.#trainStart = sample;
    this.#queuedSamples = sample.queueMs > fullMs ? this.#queuedSamples + 1 : 0;
    if (!limited) return undefined;
    if (this.#queuedSamples >= QUEUED_SAMPLES) {
      const { position, arrivedAt } = this.#trainStart;
      return (sample.position - position) / Math.max(sample.arrivedAt - arrivedAt, 1);
    }
    this.window += sample.bytes * (empty ? 2 : 1);
    return undefined;
  }
}
