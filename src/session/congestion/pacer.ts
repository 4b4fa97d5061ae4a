// When bulk may be sent. Priority is of no use once megabytes sit in the kernel's and the routers'
// queues, so bulk is held back here, where a small message can still pass it.
import type { AckFrame } from '../../wire/frames.js';
import type { Sent } from '../send/send-log.js';
import type { Role } from '../settings.js';
import { Controller } from './controller.js';
import {
  BRIDGED_MS,
  BRIDGED_ROUND_TRIPS,
  BURST_MS,
  CLOCK_JUMP_MS,
  EXPRESS_SHARE,
  LONGEST_LOSS,
  SHORTEST_LOSS,
  STALE_MS,
  STALE_ROUND_TRIPS,
} from './thresholds.js';

export class Pacer {
  /** Smoothed. */
  roundTripMs: number | undefined;
  #controller = new Controller();
  /** Bytes that the pace lets go now. Negative while sending is ahead of it. */
  #allowance = 0;
  #allowedAt = 0;
  /** The last acknowledgement: when it came, what it covered, and whether much was still in flight. */
  #acknowledgedAt = 0;
  #acknowledgedBytes = 0;
  #moreWasDue = false;
  /** How far acknowledgements were overdue after it. */
  #overdueMs = 0;
  /** When the window was last half full. */
  #usedAt = 0;
  /** What was sent before then says nothing to the present controller. */
  #expiredAt = 0;
  /** The position that sending had reached when it was last held back. */
  #limitedUntil = 0;

  readonly #isServer: boolean;

  constructor(role: Role) {
    this.#isServer = role === 'server';
  }

  /** The most bulk to have in flight while acknowledgements are on time. */
  get window(): number {
    return this.#controller.window;
  }

  get bytesPerSecond(): number | undefined {
    const { rate } = this.#controller;
    return rate === undefined ? undefined : Math.round(1000 * rate);
  }

  /** The most that a frame may carry now. All that we have learnt expires here, unless it was put to use lately. */
  frameBytes(now: number): number {
    if (now - this.#usedAt > STALE_MS + STALE_ROUND_TRIPS * this.#controller.baseRttMs)
      this.#expire(now);
    return this.#controller.frameBytes;
  }

  /** How long bulk must wait: 0 to send now, and Infinity for an acknowledgement. */
  waitMs(now: number, position: number, inFlight: number, express: number): number {
    const { window, pace, jitterCoverMs } = this.#controller;
    if (2 * inFlight >= window) this.#usedAt = now;
    const excess = inFlight - Math.max(0, express - EXPRESS_SHARE * window) - window;
    let waitMs = excess < 0 ? 0 : this.#untilBridged(now, excess);
    if (waitMs === 0 && Number.isFinite(pace)) {
      // Acknowledgements alone can keep the link full, for where timers are slow, as in a hidden tab.
      const burst = Math.max(pace * (BURST_MS + jitterCoverMs), 2 * this.#acknowledgedBytes);
      this.#allowance = Math.min(this.#allowance + pace * (now - this.#allowedAt), burst);
      this.#allowedAt = now;
      if (this.#allowance < 0 && inFlight > 0) waitMs = -this.#allowance / pace;
    }
    if (waitMs > 0) this.#limitedUntil = position;
    return waitMs;
  }

  sentBulk(bytes: number): void {
    this.#allowance = Math.max(this.#allowance, -bytes) - bytes;
  }

  /** `batch` is the latest that the acknowledgement completes, and `bytes` is all that it newly covers. */
  acknowledged(batch: Sent, ack: AckFrame, bytes: number, now: number, sent: number): void {
    const { end: position, inFlight, window, sentAt, bulk } = batch;
    const [arrivedAt, heldMs] = [ack.timeUs / 1000, ack.delayUs / 1000];
    const roundTripMs = Math.max(0, now - sentAt - heldMs);
    this.roundTripMs = (7 * (this.roundTripMs ?? roundTripMs) + roundTripMs) / 8;
    if (sentAt < this.#expiredAt) return;
    const controller = this.#controller;
    const delayMs = controller.base.add(arrivedAt - sentAt);
    // Either our clock has stood still, or the acknowledgement has waited for us. Both happen in a sleep.
    const backMs = roundTripMs - delayMs;
    if (backMs < -CLOCK_JUMP_MS || (controller.rate && backMs > STALE_MS + controller.baseRttMs)) {
      this.#expire(now);
      return;
    }
    const queueMs = Math.max(0, delayMs);
    if (bulk) this.#noteSilence(now, queueMs);
    this.#acknowledgedAt = now;
    this.#acknowledgedBytes = bytes;
    this.#moreWasDue = bulk && 2 * (sent - position) > window;
    // Bulk is acknowledged at once, so a delay that only a small message meets is no part of its round trip.
    const baseRttMs = Math.max((bulk ? now - sentAt : roundTripMs) - queueMs, 0.01);
    const sample = {
      position,
      bytes,
      bulk,
      load: Math.min(inFlight, window),
      limited: position - bytes < this.#limitedUntil,
      sentAt,
      arrivedAt,
      queueMs,
      fallenMs: queueMs - delayMs,
      baseRttMs,
    };
    const serverNow = this.#isServer ? now : arrivedAt + heldMs + controller.baseRttMs / 2;
    controller.add(sample, now, serverNow, sent);
  }

  #expire(now: number): void {
    this.#controller = new Controller();
    this.#usedAt = this.#expiredAt = now;
  }

  /** Acknowledgements that are this far apart are on time. */
  get #usualGapMs(): number {
    const { frameBytes, rate = Infinity, baseRttMs } = this.#controller;
    return Math.max((2 * frameBytes) / rate, baseRttMs / 8);
  }

  #noteSilence(now: number, queueMs: number): void {
    const controller = this.#controller;
    const { mode, baseRttMs, targetMs } = controller;
    const silenceMs = now - this.#acknowledgedAt;
    const lateMs = silenceMs - this.#usualGapMs;
    this.#overdueMs = Math.min(
      this.#overdueMs + Math.max(0, lateMs),
      Math.max(0, queueMs - targetMs),
    );
    const likeLoss = silenceMs > SHORTEST_LOSS * baseRttMs && silenceMs < LONGEST_LOSS * baseRttMs;
    if (likeLoss && 2 * lateMs > silenceMs && this.#moreWasDue && mode !== 'startup')
      controller.stalled();
  }

  /**
   * While TCP mends a lost packet, what follows it still crosses the link but is not acknowledged. So for as
   * long as acknowledgements are overdue, we go on beyond the window at the rate that we had.
   */
  #untilBridged(now: number, excess: number): number {
    const { mode, rate = 0, baseRttMs } = this.#controller;
    const neededMs = excess / rate;
    if (mode === 'startup' || neededMs >= Math.max(BRIDGED_ROUND_TRIPS * baseRttMs, BRIDGED_MS))
      return Infinity;
    if (neededMs < this.#overdueMs) return 0;
    return Math.max(0, this.#acknowledgedAt + this.#usualGapMs + neededMs - this.#overdueMs - now);
  }
}
