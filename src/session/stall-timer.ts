import type { Clock } from '../base/clock.js';
import { MuxlineError } from '../base/errors.js';

/** What a stall timer needs to know of its session. */
export interface WaitRules {
  readonly clock: Clock;
  readonly limitWaitMs: number;
  /** When the session got its latest carrier. */
  readonly connectedAt: number;
  /** Runs `task` when the other side has answered a probe. Returns the function that cancels it. */
  afterRoundTrip(task: () => void): () => void;
}

/**
 * Ends a wait on a limit once nothing has moved for `limitWaitMs`, which breaks any deadlock.
 * Nothing moves on a dead link either, noticed or not, and that is no stall: so the link is probed
 * first, and the time that the probe takes is given back.
 */
export class StallTimer {
  #cancel: (() => void) | undefined;
  #movedAt = 0;
  readonly #rules: WaitRules;
  readonly #onStall: () => void;

  constructor(rules: WaitRules, onStall: () => void) {
    this.#rules = rules;
    this.#onStall = onStall;
  }

  /** Does nothing if the wait has begun already. */
  start(): void {
    if (this.#cancel) return;
    this.#movedAt = this.#rules.clock.now();
    this.#check(false);
  }

  progress(): void {
    if (this.#cancel) this.#movedAt = this.#rules.clock.now();
  }

  stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }

  error(waitedFor: string, limit: string): MuxlineError {
    return new MuxlineError(
      'LIMIT_EXCEEDED',
      `Waited ${this.#rules.limitWaitMs} ms for ${waitedFor}, and nothing moved. ` +
        `Let earlier messages finish, or raise the receiver's ${limit}`,
    );
  }

  /** `probedAt` is when the probe that has now been answered was sent. */
  #check(probedAt: number | false): void {
    const { clock, limitWaitMs, connectedAt } = this.#rules;
    const now = clock.now();
    const dueAt = Math.max(this.#movedAt, connectedAt) + limitWaitMs;
    if (probedAt !== false && dueAt <= probedAt) {
      this.#cancel = undefined;
      this.#onStall();
    } else if (dueAt > now) {
      this.#cancel = clock.after(dueAt - now, () => this.#check(false));
    } else {
      this.#cancel = this.#rules.afterRoundTrip(() => {
        const tookMs = Math.min(clock.now() - now, limitWaitMs);
        this.#cancel = clock.after(tookMs, () => this.#check(now));
      });
    }
  }
}
