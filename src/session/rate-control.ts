// Finds the rate at which the bottleneck always has a few milliseconds of our bytes queued: enough
// to keep it busy, too little to delay a control message. docs/pacing.md explains the phases.
//
// Delay alone cannot tell our own queue from someone else's, or from a longer path, and a sender
// that yields to those starves. So the rule is: slow down only while that costs no throughput.
import { MAX_IN_FLIGHT_BYTES } from '../wire/limits.js';
import { PathDelay } from './path-delay.js';
import { SlowStart } from './slow-start.js';
import { type Sample, Step } from './step.js';

/** Below this, framing costs more than 5% of the link. */
const SMALLEST_FRAME = 1024;
/** A control message waits for the frame that is on the wire, so a frame is worth this much time. */
const FRAME_MS = 1.5;
const SMALLEST_WINDOW = 3 * SMALLEST_FRAME;
/** About what TCP starts with. It is sent blind, and takes 13 ms at 10 Mbit/s. */
const FIRST_WINDOW = 16 * 1024;
/** Event loops take turns of about this length, so no shorter queue keeps a link busy. */
const TURN_MS = 1;
/** The queue that we keep on all but short paths. */
const QUEUE_MS = 2.5;
/** At memory speeds this is enough, though it is worth less than a turn. */
const MAX_QUEUE_BYTES = 1024 * 1024;
/** Longer than most pauses of an event loop, so that one of them cannot fill a step. */
const SHORTEST_STEP_MS = 12;
/** The first step up. If the link was full already, it queues this much more of a round trip. */
const PROBE_GAIN = 1.15;
/** Feedback takes a round trip, in which the largest step up can queue half of one. */
const MAX_GAIN = 1.5;
/** Deep enough to empty the queue when it is shared with a few others of our kind. */
const DIP_GAIN = 0.7;
/** With this many round trips between them, dips cost under 2% of the link. */
const DIP_ROUND_TRIPS = 30;
const DIP_INTERVAL_MS = 1500;
/** Below this share of the rate that we once had, we have yielded enough. */
const STARVED_SHARE = 0.6;
/** Time for another sender of our kind to finish probing and remove its queue. */
const PATIENCE_MS = 600;

export class RateControl {
  readonly path = new PathDelay();
  /** Bytes per millisecond that arrived when the link was last put to the test. */
  rate: number | undefined;
  /** The round trip without the queue on our way out. Smoothed. */
  loopMs = 0;
  start: SlowStart | undefined = new SlowStart(FIRST_WINDOW);
  phase: 'probe' | 'steady' | 'dip' = 'probe';
  /** Its `aim` is the rate that the window is sized for. */
  step = new Step(0, 0);
  /** The step before, if the aim was changed enough since for the two to be compared. */
  #before: Step | undefined;
  /** The best rate since we last found that aiming higher gives no more. */
  #provenRate = 0;
  /** The best rate since the link last got slower. */
  #peakRate = 0;
  /** When we last had a fair part of the proven rate. */
  #fedAt = 0;
  #noiseMs = 0;
  /** Jitter lasts. Spread that the step before did not have is more likely a change of ours. */
  #lastNoiseMs = Number.POSITIVE_INFINITY;
  #emptySteps = 0;
  /** Someone else's queue has starved us. It moves by itself, so only large probes stand out. */
  #contested = false;
  /** The step after a dip, in which a short queue is no sign of room. */
  #refilling = false;
  #dipAt = 0;
  #floorMs = 0;
  #limitedUntil = 0;

  get window(): number {
    const window = this.start?.window ?? this.step.aim * this.#spanMs;
    return Math.min(Math.max(Math.round(window), SMALLEST_WINDOW), MAX_IN_FLIGHT_BYTES);
  }

  get frameBytes(): number {
    const fitting = this.start ? this.start.window / 32 : FRAME_MS * this.step.aim;
    return Math.max(SMALLEST_FRAME, Math.floor(fitting));
  }

  /** We have more to send than we may. `sent` is the position that sending has reached. */
  limited(sent: number): void {
    this.step.heldBack = true;
    this.#limitedUntil = sent;
  }

  /** There was nothing to send for this long. */
  unused(forMs: number): void {
    if (forMs > 2 * TURN_MS + this.frameBytes / this.step.aim) this.step.unusedMs += forMs;
  }

  add(sample: Sample, sent: number, bulk: boolean, now: number): void {
    this.loopMs += (sample.loopMs - this.loopMs) / (this.loopMs === 0 ? 1 : 8);
    if (!bulk) return;
    const { start, step } = this;
    if (start) {
      const fullMs = Math.max(this.loopMs / 12, 4 * TURN_MS) + 3 * this.#noiseMs;
      const rate = start.add(sample, fullMs, sample.position <= this.#limitedUntil);
      if (rate === undefined && start.window < MAX_IN_FLIGHT_BYTES) return;
      // A train can be read in one go and seem faster than it was, so the jump is bounded.
      const held = start.window / (this.loopMs + sample.queueMs + TURN_MS);
      this.rate = Math.min(Math.max(rate ?? 0, held / 2), 8 * held);
      this.start = undefined;
      this.phase = 'probe';
      this.#aimAt(this.rate, sent);
      return;
    }
    const roundTripMs = this.loopMs + Math.min(step.queueMs, sample.queueMs);
    // A probe that has met a queue needs a whole round trip to show what it does to it.
    const careful = this.phase === 'probe' && sample.queueMs > this.#targetMs / 2;
    const enoughMs = careful ? roundTripMs : roundTripMs / 2;
    if (step.add(sample, Math.max(SHORTEST_STEP_MS, enoughMs, 6 * this.#noiseMs))) {
      const aim = this.#nextAim(step, now);
      // On a short path both event loops work in bursts, and no queue stands however high we aim.
      const short =
        this.loopMs + step.queueMs < SHORTEST_STEP_MS / 4 &&
        step.spanMs < 3 * SHORTEST_STEP_MS &&
        step.heldBack;
      this.#aimAt(short ? Math.min(aim, MAX_GAIN * step.throughput) : aim, sent);
    }
  }

  /** The queue to keep. It includes the time that a frame itself takes on the wire. */
  get #targetMs(): number {
    const byPath = Math.min(Math.max(this.loopMs / 8, TURN_MS), QUEUE_MS);
    const standing = Math.min(byPath, MAX_QUEUE_BYTES / this.step.aim);
    const frameMs = Math.min(this.frameBytes, 65536) / (this.step.aim || Number.POSITIVE_INFINITY);
    // A sender that has lost more of its rate accepts more queue, and so wins some back from the
    // others. Without this, any split of a shared link would be as stable as a fair one.
    const need = Math.min(Math.max(Math.sqrt(this.#peakRate / this.step.aim) || 1, 1), 3);
    return need * standing + frameMs + this.#noiseMs;
  }

  /** The time from sending to acknowledgement when the queue is as we want it. */
  get #spanMs(): number {
    return this.loopMs + this.#targetMs + this.#noiseMs;
  }

  #aimAt(aim: number, sent: number): void {
    // An aim that the window's bounds make no difference to would drift without limit.
    const spanMs = this.#spanMs;
    const bounded = Math.min(Math.max(aim, SMALLEST_WINDOW / spanMs), MAX_IN_FLIGHT_BYTES / spanMs);
    this.step = new Step(sent, bounded);
  }

  #nextAim(step: Step, now: number): number {
    if (this.phase === 'dip') return this.#afterDip(step, now);
    const targetMs = this.#targetMs;
    const calm = step.queueMs < 3 * targetMs;
    if (!step.limited) {
      // Too little was sent to learn the link's rate, but it can still have been too much.
      this.#fedAt = now;
      this.#before = undefined;
      return calm || step.load < step.aim / 8 ? step.aim : Math.max(step.aim / 2, step.rate);
    }
    // A stall, or a change halfway through, tells nothing that holds for the next step.
    const disturbed = calm && step.lateQueueMs + step.noiseMs > 8 * targetMs;
    if (disturbed && this.phase === 'steady') return step.aim;
    // Our own bursts look like noise too, so on a short path little of it is believed.
    const noiseMs = Math.min(step.noiseMs, 1.5 * this.#lastNoiseMs, 2 * targetMs, this.loopMs / 3);
    this.#lastNoiseMs = step.noiseMs;
    if (calm) this.#noiseMs += (noiseMs - this.#noiseMs) / 4;
    this.rate = step.rate;
    const aim = this.phase === 'probe' ? this.#probe(step, now) : this.#steady(step, now);
    this.#refilling = false;
    return aim;
  }

  /** Steps up for as long as the rate follows: to a full link, or to half of a contested one. */
  #probe(step: Step, now: number): number {
    const before = this.#before;
    const queued = step.lateQueueMs > this.#targetMs;
    const response = before && step.load > 1.04 * before.load ? step.responseSince(before) : 0.5;
    const regained = !before && Math.abs(step.rate / this.#provenRate - 1) < 0.1;
    const capped = before && step.aim <= before.aim;
    if (regained || capped || (before && queued && response < 0.45)) {
      this.phase = 'steady';
      this.#contested = false;
      this.#before = undefined;
      this.#provenRate = step.rate;
      this.#emptySteps = 0;
      this.#fedAt = now;
      this.#dipAt = now + 4 * this.loopMs;
      return Math.min(step.aim, step.rate);
    }
    this.#before = step;
    // The step must stand out from the noise.
    const gain = Math.min(
      PROBE_GAIN + (3 * Math.max(0, this.#noiseMs - TURN_MS)) / this.#spanMs,
      MAX_GAIN,
    );
    const long = step.queueMs > 3 * this.#targetMs;
    if (long && isUnmoved(response)) return this.#rebase(step);
    const free =
      this.#contested ||
      (before && (long ? response > 0.75 : step.lateQueueMs < this.#targetMs / 2));
    return step.aim * (free ? MAX_GAIN : gain);
  }

  #steady(step: Step, now: number): number {
    const targetMs = this.#targetMs;
    const { queueMs, rate, aim } = step;
    const before = this.#before;
    const response =
      before && step.load < 0.8 * before.load ? step.responseSince(before) : undefined;
    const cutWasFree = response !== undefined && response < 0.25;
    this.#provenRate = cutWasFree ? rate : Math.max(this.#provenRate, rate);
    this.#peakRate = cutWasFree ? rate : Math.max(this.#peakRate, Math.min(rate, aim));
    this.#emptySteps = queueMs < targetMs / 2 ? this.#emptySteps + 1 : 0;
    // A lower floor means that a queue had been taken for the path, and there may be more of it.
    // Whoever shares the link sees the same and dips too, so together we find the true floor.
    if (this.path.floorMs < this.#floorMs - targetMs / 2) this.#dipAt = now;
    this.#floorMs = this.path.floorMs;
    const starved = rate < STARVED_SHARE * this.#provenRate;
    if (!starved) this.#fedAt = now;
    const tooLong = queueMs > 1.5 * targetMs;
    if (!tooLong || response !== undefined || !before) this.#before = tooLong ? step : undefined;

    if (tooLong && before && response !== undefined && !cutWasFree) {
      if (isUnmoved(response)) return this.#rebase(before);
      if (now - this.#fedAt > PATIENCE_MS) {
        this.#contested = true;
        this.#provenRate = 0;
        return this.#rebase(step);
      }
    } else if (!tooLong) {
      // The queue was a passing stall, and the cut a mistake.
      if (before && !cutWasFree && queueMs < targetMs / 2)
        return Math.max(aim, Math.min(before.aim, this.#provenRate));
      if (starved || this.#emptySteps >= 3) return this.#beginProbe(step, now);
      if (now >= this.#dipAt) return this.#beginDip(step, now);
    }
    const fitting = this.#spanMs / (this.#spanMs - targetMs + queueMs);
    if (fitting > 1 && this.#refilling) return aim;
    // Halving first shows whose queue it is, at little cost if it is not ours.
    return aim * Math.min(Math.max(fitting, cutWasFree ? 0.1 : 0.5), MAX_GAIN);
  }

  #beginProbe(step: Step, now: number): number {
    this.phase = 'probe';
    this.#provenRate = 0;
    return this.#probe(step, now);
  }

  /** Takes the delay that is left as the path's, and finds our share afresh. */
  #rebase(step: Step): number {
    this.loopMs += step.queueMs;
    this.path.forget();
    this.#before = undefined;
    this.start = new SlowStart(Math.max(step.rate * (this.loopMs + TURN_MS), SMALLEST_WINDOW));
    return step.aim;
  }

  /** Lets the queue run empty now and then, to see what the path alone takes. */
  #beginDip(step: Step, now: number): number {
    this.path.nextPeriod(now);
    this.#floorMs = this.path.floorMs;
    this.#before = step;
    this.#emptySteps = 0;
    this.phase = 'dip';
    const spanMs = Math.max(DIP_GAIN * this.loopMs, TURN_MS);
    return (Math.min(step.aim, step.rate) * spanMs) / this.#spanMs;
  }

  #afterDip(step: Step, now: number): number {
    const before = this.#before as Step;
    if (step.rate > 0.85 * before.rate && this.path.floorMs < this.#floorMs - this.#targetMs) {
      // It cost nothing, so the queue was ours and is not empty yet.
      this.#floorMs = this.path.floorMs;
      return step.aim;
    }
    this.phase = 'steady';
    this.#before = undefined;
    this.#refilling = true;
    this.#dipAt = now + Math.max(DIP_INTERVAL_MS, DIP_ROUND_TRIPS * this.loopMs);
    return before.aim;
  }
}

/** Whether delay does not depend on us at all: the path is longer, or a queue is kept full. */
function isUnmoved(response: number): boolean {
  return Math.abs(response - 1) < 0.08;
}
