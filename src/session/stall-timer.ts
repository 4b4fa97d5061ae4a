import { MuxlineError } from '../wire/errors.js';
import type { Clock } from './clock.js';

/** What a stall timer needs to know of its session. */
export interface WaitRules {
  readonly clock: Clock;
  readonly limitWaitMs: number;
  /** While the link is down nothing can progress, and that is no stall. */
  readonly connected: boolean;
}

/** Ends a wait on a limit once nothing has moved for `limitWaitMs`, which breaks any deadlock. */
export class StallTimer {
  #cancel: (() => void) | undefined;
  #movedAt = 0;

  constructor(
    private readonly rules: WaitRules,
    private readonly onStall: () => void,
  ) {}

  /** Does nothing if the wait has begun already. */
  start(): void {
    if (this.#cancel) return;
    this.#movedAt = this.rules.clock.now();
    this.#check();
  }

  progress(): void {
    if (this.#cancel) this.#movedAt = this.rules.clock.now();
  }

  stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }

  error(waitedFor: string, limit: string): MuxlineError {
    return new MuxlineError(
      'LIMIT_EXCEEDED',
      `Waited ${this.rules.limitWaitMs} ms for ${waitedFor}, and nothing moved. ` +
        `Let earlier messages finish, or raise the receiver's ${limit}`,
    );
  }

  #check(): void {
    const { clock, limitWaitMs, connected } = this.rules;
    if (!connected) this.#movedAt = clock.now();
    const leftMs = this.#movedAt + limitWaitMs - clock.now();
    if (leftMs > 0) {
      this.#cancel = clock.after(leftMs, () => this.#check());
    } else {
      this.#cancel = undefined;
      this.onStall();
    }
  }
}
