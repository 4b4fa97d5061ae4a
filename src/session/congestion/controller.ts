// Finds the rate at which the bottleneck always has a few milliseconds of our bytes queued: enough to keep
// it busy, too little to delay a control message. docs/pacing.md explains it with figures.
//
// As LEDBAT (RFC 6817) does, it steers by one-way delay towards a target queue, which here is tens of times shorter.
// As in Copa (Arun and Balakrishnan, 2018), the queue that counts is the shortest of a round, a slower flow may
// keep a longer one, and a queue that never empties shows a flow that must be competed with. As BBR does, it paces
// a window that follows from a rate and a base RTT, and now and then lets the queue run empty to measure that RTT.
import { MAX_IN_FLIGHT_BYTES } from '../../base/limits.js';
import { Round, type Sample } from './round.js';
import { Startup } from './startup.js';
import {
  AT_RATE,
  CROWDED_MS,
  CROWDED_TARGETS,
  DOUBTED_ROUND_TRIPS,
  EMPTY_SHARE,
  FAR_ROUNDS,
  FEWEST_SAMPLES,
  FIRST_GAIN,
  FIRST_OVERSHOOT_MS,
  FIRST_PROBE_DEPTHS,
  FRAME_MS,
  JITTER_COVER,
  JITTER_STEP_MS,
  LEAST_TOP_GAIN,
  LEFT_SHARE,
  LONGEST_FRAME_MS,
  LONGEST_LOSS,
  LONGEST_QUEUE_MS,
  LOSSY_QUEUE_ROUND_TRIPS,
  LOSSY_ROUND_TRIPS,
  MOST_CONTEST,
  MOST_STALLS,
  MOST_TOP_GAIN,
  OVERSHOOT_MS,
  PACKET_BYTES,
  PROBE_DEPTH_MS,
  PROBE_DEPTH_SHARE,
  PROBE_FRAME_MS,
  PROBE_INTERVAL_MS,
  QUEUE_MS,
  SHORTEST_QUEUE_MS,
  SHORTEST_ROUND_MS,
  SMALLEST_FRAME,
  SMALLEST_WINDOW,
  SMOOTHING,
  STALL_MEMORY_MS,
  SURPRISE_MS,
  SUSPICIOUS_PROBES,
  UNMOVED_SHARE,
  YIELDED_SHARE,
} from './thresholds.js';

/**
 * - `startup`: the window grows until a train of bytes has shown the link's rate.
 * - `steady`: the rate follows what arrives, and rises for as long as the queue is empty.
 * - `probe-rtt`: the window is too small for any queue, so what delay is left is not ours.
 */
export type Mode = 'startup' | 'steady' | 'probe-rtt';

interface Probe {
  depthMs: number;
  /** Bytes that are sent from then on have not met our own queue. */
  endsAt: number;
  /** The standing queue and its target, before. */
  queueMs: number;
  targetMs: number;
  lowestMs: number;
}

export class Controller {
  mode: Mode = 'startup';
  /** The target rate, in bytes per millisecond. Undefined until the first startup has ended. */
  rate: number | undefined;
  /** The time to an acknowledgement, without the queue on our way out. Smoothed. */
  baseRttMs = 0;
  readonly base = new BaseDelay();
  #startup = new Startup();
  /** The present one, or the last. */
  #probe: Probe | undefined;
  #round: Round | undefined;
  /** What was sent before this position says nothing about the present mode. */
  #modeFrom = 0;
  #queueMs = 0;
  #jitterMs = 0;
  #lastSpreadMs = 0;
  #emptyRounds = 0;
  /** How long the startup's result is on trial, and whether a long queue has been seen meanwhile. */
  #doubtedUntil = 0;
  #heldBack = false;
  #stalls = 0;
  #stalledAt = 0;
  /** How far the base delay has fallen in this mode. */
  #fallenMs = 0;
  /** The count of probe intervals on the server's clock. */
  #interval: number | undefined;
  /** The rate after the last probe, to start again from if the delay turns out not to be ours. */
  #earlierRate = 0;
  /** For how many more probes we remember having found someone else's queue, and what is added to the target for that. */
  #suspicion = 0;
  #contestMs = 0;
  #hadRival = false;

  /** The most bulk to have in flight. */
  get window(): number {
    const { mode, baseRttMs, rate = 0 } = this;
    const spanMs =
      mode === 'steady'
        ? baseRttMs + this.targetMs
        : baseRttMs - (this.#probe?.depthMs ?? 0) - this.jitterCoverMs;
    const window = mode === 'startup' ? this.#startup.window : rate * Math.max(spanMs, 1);
    return Math.min(Math.max(Math.round(window), SMALLEST_WINDOW), MAX_IN_FLIGHT_BYTES);
  }

  /** In bytes per millisecond. It spreads the window over a base RTT, so that a pause is not followed by a burst. */
  get pace(): number {
    if (this.mode === 'startup') return this.#startup.pace;
    return this.window / Math.max(this.baseRttMs, 0.1);
  }

  get frameBytes(): number {
    const rate = this.mode === 'startup' ? this.#startup.rate : this.rate;
    if (rate === undefined) return this.#startup.frameBytes(this.baseRttMs);
    return frameFor(rate, this.mode === 'probe-rtt' ? PROBE_FRAME_MS : LONGEST_FRAME_MS);
  }

  /** The queue to keep. */
  get targetMs(): number {
    return this.#ownTargetMs + this.#contestMs;
  }

  /** Acknowledgements were missing for about a round trip, as while TCP mends a lost packet. */
  stalled(): void {
    this.#stalls = Math.min(this.#stalls + 1, MOST_STALLS);
  }

  /** `sent` is the position that sending has reached. */
  add(sample: Sample, now: number, serverNow: number, sent: number): void {
    this.#stalls *= Math.exp((this.#stalledAt - now) / STALL_MEMORY_MS);
    this.#stalledAt = now;
    this.#fallenMs += sample.fallenMs;
    this.baseRttMs = Math.max(this.baseRttMs - sample.fallenMs, 0);
    this.baseRttMs += (sample.baseRttMs - this.baseRttMs) / (this.baseRttMs === 0 ? 1 : 8);
    if (this.mode === 'steady' && now < this.#doubtedUntil) this.#doubtStartup(sample);
    if (!sample.bulk || sample.position <= this.#modeFrom) return;
    if (this.mode === 'startup') this.#addInStartup(sample, now, sent);
    else if (this.mode === 'steady') this.#addInSteady(sample, now, serverNow, sent);
    else this.#addInProbe(sample, now, sent);
  }

  get jitterCoverMs(): number {
    return JITTER_COVER * this.#jitterMs;
  }

  get #ownTargetMs(): number {
    const rate = this.rate ?? AT_RATE;
    const shareMs =
      SHORTEST_QUEUE_MS + Math.min(QUEUE_MS * Math.sqrt(AT_RATE / rate), LONGEST_QUEUE_MS);
    const lossMs = LOSSY_QUEUE_ROUND_TRIPS * this.baseRttMs * Math.min(this.#stalls - 1, 1);
    return shareMs + frameFor(rate, LONGEST_FRAME_MS) / rate + Math.max(this.jitterCoverMs, lossMs);
  }

  #enter(mode: Mode, sent: number): void {
    this.mode = mode;
    this.#modeFrom = sent;
    this.#round = undefined;
    this.#fallenMs = 0;
  }

  #addInStartup(sample: Sample, now: number, sent: number): void {
    const rate = this.#startup.add(sample, now, this.baseRttMs, this.#jitterMs);
    if (rate === undefined) return;
    this.rate = this.#earlierRate = rate;
    this.#emptyRounds = 0;
    this.#heldBack = false;
    this.#doubtedUntil = now + DOUBTED_ROUND_TRIPS * this.baseRttMs;
    this.#enter('steady', sent);
  }

  /** A long queue that vanishes by itself was in our own kernel, so the startup has not measured the link. */
  #doubtStartup({ queueMs, limited }: Sample): void {
    this.#heldBack ||= queueMs > this.baseRttMs / 2 + CROWDED_MS + 2 * this.jitterCoverMs;
    const vanished = limited && queueMs < SHORTEST_QUEUE_MS && this.#fallenMs < FRAME_MS;
    if (this.#heldBack && vanished) this.#restart(this.window, 0);
  }

  #addInSteady(sample: Sample, now: number, serverNow: number, sent: number): void {
    const { baseRttMs } = this;
    this.#round ??= new Round(now);
    const round = this.#round;
    round.add(sample);
    const roundTrips = this.#stalls > 0.5 ? LOSSY_ROUND_TRIPS : 0.5;
    const roundMs = Math.max(
      roundTrips * baseRttMs + round.queueMs / 2,
      SHORTEST_ROUND_MS,
      4 * this.#jitterMs,
    );
    if (round.samples >= FEWEST_SAMPLES && now - round.startedAt >= roundMs) {
      this.#round = undefined;
      this.#steer(round);
    }
    const interval = Math.floor(serverNow / PROBE_INTERVAL_MS);
    const due = interval > (this.#interval ?? interval);
    this.#interval = interval;
    if (this.#emptyRounds > 1) {
      // There is no queue to empty.
      if (due) this.base.renew();
    } else if (this.#emptyRounds === 0 && this.#fallenMs > SURPRISE_MS + 2 * this.jitterCoverMs) {
      this.#beginProbe(baseRttMs / 3, now, sent);
    } else if (due) {
      const depthMs = Math.min(PROBE_DEPTH_SHARE * baseRttMs, PROBE_DEPTH_MS);
      this.#beginProbe(this.#probe ? depthMs : FIRST_PROBE_DEPTHS * depthMs, now, sent);
    }
  }

  /** With the window sized for the rate that arrived, the queue comes to its target within a round trip. */
  #steer({ rate, queueMs, spreadMs, limited }: Round): void {
    const { baseRttMs, targetMs, rate: old = rate } = this;
    const crowded = queueMs > CROWDED_TARGETS * targetMs + CROWDED_MS;
    // Jitter lasts, and a change of ours does not. Frames alone spread the samples by their own time.
    const jitterMs = Math.min(spreadMs, this.#lastSpreadMs, baseRttMs / 2) - 0.8 * LONGEST_FRAME_MS;
    // It rises slowly, or the swings of others who are starting would win us a longer queue than theirs.
    const believedMs = Math.min(Math.max(0, jitterMs), 2 * this.#jitterMs + JITTER_STEP_MS);
    if (!crowded) this.#jitterMs += (believedMs - this.#jitterMs) / 8;
    this.#lastSpreadMs = spreadMs;
    this.#queueMs = queueMs;
    const yielded = queueMs > targetMs && rate < YIELDED_SHARE * this.#earlierRate;
    if (this.#hadRival && yielded) this.#contestMs = MOST_CONTEST * baseRttMs;
    // Too little was sent to learn the link's rate, though it can still have been too much.
    if (!limited && queueMs < targetMs) return;
    const hadGained = this.#emptyRounds > 1;
    const empty = queueMs < EMPTY_SHARE * (targetMs + this.jitterCoverMs);
    // A queue that swings touches empty without the link having room. So does one that a pause has made.
    if (empty && queueMs + spreadMs > targetMs + this.jitterCoverMs) return;
    this.#emptyRounds = empty ? this.#emptyRounds + 1 : 0;
    const byPath = this.#emptyRounds > FAR_ROUNDS ? Infinity : OVERSHOOT_MS / baseRttMs;
    const topGain = Math.min(Math.max(byPath, LEAST_TOP_GAIN), MOST_TOP_GAIN);
    const firstGain = Math.min(FIRST_OVERSHOOT_MS / baseRttMs, FIRST_GAIN);
    const gain =
      this.#emptyRounds > 1 ? Math.min(firstGain * 2 ** (this.#emptyRounds - 2), topGain) : 0;
    const next =
      crowded || hadGained || gain > 0 ? rate * (1 + gain) : old + SMOOTHING * (rate - old);
    // Only a queue shows that the link takes less, and by how much. Beyond that, it was our own process that paused.
    const excess = empty ? 0 : (queueMs + spreadMs) / baseRttMs;
    this.rate = crowded ? next : Math.max(next, old / (1 + excess));
  }

  #beginProbe(depthMs: number, now: number, sent: number): void {
    const { targetMs, baseRttMs } = this;
    const lastsMs = Math.max(0.75 * baseRttMs + targetMs, SHORTEST_ROUND_MS, 16 * this.#jitterMs);
    this.#probe = {
      depthMs,
      endsAt: now + lastsMs,
      queueMs: this.#queueMs,
      targetMs,
      lowestMs: Infinity,
    };
    this.#enter('probe-rtt', sent);
  }

  #addInProbe({ queueMs, sentAt }: Sample, now: number, sent: number): void {
    const probe = this.#probe as Probe;
    probe.lowestMs = Math.min(probe.lowestMs, queueMs);
    if (sentAt < probe.endsAt) return;
    if (this.#fallenMs > Math.max(probe.depthMs / 4, FRAME_MS) + this.#jitterMs / 2) {
      // What we took for the path was a queue of our own.
      if (this.#fallenMs > probe.depthMs / 2 + this.jitterCoverMs) this.#contestMs = 0;
      this.#beginProbe(Math.min(4 * probe.depthMs, this.baseRttMs / 2), now, sent);
      return;
    }
    const unavoidableMs = this.jitterCoverMs + SMALLEST_FRAME / (this.rate as number);
    const leftMs = probe.lowestMs - unavoidableMs;
    // Lost packets explain a delay, unless it was longer than theirs both before the probe and in it.
    const left =
      this.#stalls < 1 || Math.min(probe.queueMs, probe.lowestMs) > LONGEST_LOSS * this.baseRttMs
        ? leftMs / (Math.max(probe.queueMs, this.#ownTargetMs) - unavoidableMs)
        : 0;
    const unmoved = left > UNMOVED_SHARE && probe.lowestMs > probe.targetMs + this.jitterCoverMs;
    if (unmoved) {
      this.#acceptAsPath(probe.lowestMs, sent);
    } else {
      if (left <= LEFT_SHARE || this.#suspicion > 0) this.base.renew();
      this.#earlierRate = Math.max(this.rate as number, this.#earlierRate / 2);
      this.#enter('steady', sent);
    }
    this.#judgeContest(left, probe);
  }

  /** One probe may fail by chance, as when another connection is in its startup. Two seldom do. */
  #judgeContest(left: number, { queueMs, lowestMs, targetMs }: Probe): void {
    const failed = left > LEFT_SHARE;
    if (failed && this.#suspicion > 0) {
      const moreMs = 2 * Math.max(lowestMs, targetMs) + this.#contestMs;
      this.#contestMs = Math.min(moreMs, MOST_CONTEST * this.baseRttMs);
    }
    if (left < LEFT_SHARE / 3 && queueMs > EMPTY_SHARE * targetMs) this.#contestMs = 0;
    this.#suspicion = failed || this.#contestMs > 0 ? SUSPICIOUS_PROBES : this.#suspicion - 1;
    this.#hadRival = this.#contestMs > 0 || (this.#hadRival && this.#suspicion > 0);
  }

  /** The path has got longer, or someone keeps its queue full. Either way, we have yielded for nothing. */
  #acceptAsPath(queueMs: number, sent: number): void {
    this.base.raise(queueMs);
    this.baseRttMs += queueMs;
    this.#restart((this.#earlierRate * this.baseRttMs) / 4, sent);
  }

  /** It learns from what was sent after `position`. */
  #restart(window: number, position: number): void {
    this.#startup = new Startup(window);
    this.#enter('startup', position);
  }
}

function frameFor(rate: number, longestMs: number): number {
  const bytes = Math.min(FRAME_MS * rate + PACKET_BYTES, longestMs * rate);
  return Math.max(Math.floor(bytes), SMALLEST_FRAME);
}

/**
 * Tells how long our bytes queued on their way to the other side, as LEDBAT does. Each acknowledgement
 * gives a one-way time. That includes the unknown offset between the two clocks, which cancels against the
 * lowest seen. The round trip would blame us for a queue in the other direction as well.
 */
class BaseDelay {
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
