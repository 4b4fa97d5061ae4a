import { MAX_IN_FLIGHT_BYTES } from '../../base/limits.js';
import type { Sample } from './round.js';
import {
  FIRST_FRAME,
  FIRST_QUEUE_MS,
  FIRST_WINDOW,
  FRAMES_PER_WINDOW,
  JUMP_ROUND_TRIPS,
  JUMP_SHARE,
  LONGEST_TRAIN_MS,
  QUEUED_SAMPLES,
  SHORTEST_TRAIN_MS,
  STANDING_MS,
  STANDING_ROUND_TRIPS,
  TRAIN_FRAME_MS,
  TRAIN_GAIN,
  TRAIN_SHARE,
} from './thresholds.js';

const NO_PAUSE = { riseMs: 0, lastsMs: 0, bytes: 0 };

/**
 * Finds the link's rate from nothing. The window grows with every acknowledgement, so each round trip's bytes
 * leave as a train that is faster than the link. The link spreads the train out, which shows its rate well before the
 * window could fill it. The window then grows to that rate and no further, so there is no overshoot to drain.
 */
export class Startup {
  window: number;
  /** The link's, in bytes per millisecond, once a train has shown it. */
  rate: number | undefined;
  /** The last sample that found no queue. */
  #trainStart: Sample | undefined;
  /** The train's longest step is left out. A link spreads all of it evenly, and a process that pauses makes one gap. */
  #pause = NO_PAUSE;
  #queuedSamples = 0;
  #last: Sample | undefined;
  #standingFrom: number | undefined;
  /** We triple in each round trip, unless TCP turns out to be in its own slow start, and only doubles. */
  #growth = 2;

  constructor(window = 0) {
    this.window = Math.max(window, FIRST_WINDOW);
  }

  get pace(): number {
    return TRAIN_GAIN * (this.rate ?? Infinity);
  }

  frameBytes(baseRttMs: number): number {
    const frames = Math.max(FRAMES_PER_WINDOW, baseRttMs / TRAIN_FRAME_MS);
    return Math.max(FIRST_FRAME, Math.floor(this.window / frames));
  }

  /** Returns the rate to go on with, once the startup is over. */
  add(sample: Sample, now: number, baseRttMs: number, jitterMs: number): number | undefined {
    const { queueMs } = sample;
    const byPath = Math.min(Math.max(TRAIN_SHARE * baseRttMs, SHORTEST_TRAIN_MS), LONGEST_TRAIN_MS);
    const trainMs = byPath + 3 * jitterMs;
    const last = this.#last;
    this.#last = sample;
    const riseMs = queueMs - (last ?? sample).queueMs;
    const gapMs = sample.arrivedAt - (last ?? sample).arrivedAt;
    if (!last || queueMs < Math.max(STANDING_MS, baseRttMs / 8) + 3 * jitterMs)
      this.#standingFrom = now;
    // After a gap that is far longer than its own wait, the link has stood idle.
    const emptyMs = Math.max(trainMs / 4, Math.min(gapMs / 8, trainMs));
    if (!last || queueMs < (this.#trainStart ? emptyMs : STANDING_MS)) {
      this.#trainStart = sample;
      this.#pause = NO_PAUSE;
    } else if (riseMs > this.#pause.riseMs) {
      this.#pause = { riseMs, lastsMs: gapMs, bytes: sample.position - last.position };
    }
    if (riseMs > Math.max(JUMP_SHARE * baseRttMs, 2 * trainMs)) {
      this.#growth = 1;
      this.#trainStart = undefined;
      this.#standingFrom = now + JUMP_ROUND_TRIPS * baseRttMs;
    }
    const [start, pause] = [this.#trainStart, this.#pause];
    const risen =
      start && queueMs > trainMs && queueMs - start.queueMs - pause.riseMs > trainMs / 2;
    this.#queuedSamples = risen ? this.#queuedSamples + 1 : 0;
    if (start && this.#queuedSamples >= QUEUED_SAMPLES) {
      const spanMs = Math.max(sample.arrivedAt - start.arrivedAt - pause.lastsMs, 1);
      this.rate = Math.max(
        this.rate ?? 0,
        (sample.position - start.position - pause.bytes) / spanMs,
      );
    }
    if (start && sample.limited) this.window += this.#growth * sample.bytes;

    const standingMs = now - (this.#standingFrom ?? now);
    if (
      standingMs > STANDING_ROUND_TRIPS * baseRttMs + trainMs &&
      last &&
      Math.min(queueMs, last.queueMs) > trainMs
    )
      return sample.load / (baseRttMs + queueMs);
    const held = Math.min(this.window, MAX_IN_FLIGHT_BYTES) / (baseRttMs + FIRST_QUEUE_MS);
    if (this.rate !== undefined && held >= this.rate) return this.rate;
    return this.window >= MAX_IN_FLIGHT_BYTES ? held : undefined;
  }
}
