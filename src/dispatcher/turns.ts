// When each message to one handler gets its turn: strings and bytes in the order sent, and no more
// than `maxCallbacks` at once.

import type { MuxlineError } from '../base/errors.js';
import type { SessionContext } from '../session/context.js';
import { StallTimer } from '../session/stall-timer.js';

export interface Turn {
  /** False while bytes are still to come. */
  whole: boolean;
  /** Must be followed, now or later, by one call of `Turns.finish`. */
  run(): void;
  fail(error: MuxlineError): void;
}

export class Turns {
  #running = 0;
  /** Waiting for an earlier message to be whole. Sets, because the sender may cancel any of them. */
  readonly #ordered = new Set<Turn>();
  /** Waiting for a callback to settle. */
  readonly #ready = new Set<Turn>();
  readonly #stall: StallTimer;
  #advancing = false;
  readonly #context: SessionContext;
  readonly #onIdle: () => void;

  constructor(context: SessionContext, name: string, onIdle: () => void) {
    this.#context = context;
    this.#onIdle = onIdle;
    this.#stall = new StallTimer(context, () => {
      const error = this.#stall.error(`a callback of "${name}" to settle`, 'maxCallbacks');
      for (const turn of [...this.#ready]) turn.fail(error);
    });
  }

  get idle(): boolean {
    return this.#running + this.#ordered.size + this.#ready.size === 0;
  }

  /** Takes a turn at once if nothing stands before it. */
  tryStart(): boolean {
    if (this.#ordered.size + this.#ready.size > 0) return false;
    if (this.#running >= this.#context.limits.maxCallbacks) return false;
    this.#running++;
    return true;
  }

  finish(): void {
    this.#running--;
    this.#stall.progress();
    this.advance();
  }

  addInOrder(turn: Turn): void {
    this.#ordered.add(turn);
    this.advance();
  }

  addWhole(turn: Turn): void {
    this.#ready.add(turn);
    this.advance();
  }

  /** The next one runs later, for it may be about to be withdrawn too. */
  withdraw(turn: Turn): void {
    if (!this.#ordered.delete(turn) && !this.#ready.delete(turn)) return;
    this.#context.clock.afterTick(() => this.advance());
  }

  advance(): void {
    if (this.#advancing) return;
    if (this.#ordered.size + this.#ready.size > 0) this.#runWhatMay();
    if (this.#ready.size > 0) this.#stall.start();
    else this.#stall.stop();
    if (this.idle) this.#onIdle();
  }

  #runWhatMay(): void {
    this.#advancing = true;
    for (const turn of this.#ordered) {
      if (!turn.whole) break;
      this.#ordered.delete(turn);
      this.#ready.add(turn);
    }
    for (const turn of this.#ready) {
      if (this.#running >= this.#context.limits.maxCallbacks) break;
      this.#ready.delete(turn);
      this.#running++;
      turn.run();
    }
    this.#advancing = false;
  }
}
