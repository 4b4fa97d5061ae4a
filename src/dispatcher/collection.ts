// Large messages on their way into collectors. They share one budget; when it is spent, only the
// oldest that has bytes to add goes on, so there is always one that can finish and make room.

import { ChunkQueue } from '../base/chunk-queue.js';
import type { SessionContext } from '../session/context.js';
import type { Arrival } from '../session/receive/arrival.js';
import type { Sink } from '../session/receive/inflow.js';
import { StallTimer } from '../session/stall-timer.js';
import { tooLarge } from './collector.js';

export class Collection implements Sink {
  /** Counted against the budget until the callback has settled. */
  bytes = 0;
  whole = false;
  readonly chunks: ChunkQueue;
  readonly #budget: CollectionBudget;
  readonly #onWhole: () => void;

  constructor(
    budget: CollectionBudget,
    readonly arrival: Arrival,
    onWhole: () => void,
  ) {
    this.#budget = budget;
    this.#onWhole = onWhole;
    this.chunks = new ChunkQueue(budget.context.ops);
  }

  write(chunk: Uint8Array): boolean {
    const { maxMessageBytes } = this.#budget.context.limits;
    if (this.bytes + chunk.length > maxMessageBytes) {
      this.arrival.fail(tooLarge(this.arrival.name, maxMessageBytes));
      return false;
    }
    this.chunks.push(chunk);
    return this.#budget.spend(this, chunk.length);
  }

  end(): void {
    this.whole = true;
    this.#budget.stopWaiting(this);
    this.#onWhole();
    this.#budget.review();
  }
}

export class CollectionBudget {
  used = 0;
  /** Oldest first. */
  readonly #collections = new Set<Collection>();
  readonly #waiting = new Set<Collection>();
  readonly #stall: StallTimer;
  #reviewQueued = false;

  constructor(readonly context: SessionContext) {
    this.#stall = new StallTimer(context, () => {
      const error = this.#stall.error('room in the collectors', 'maxCollectedBytes');
      for (const { arrival } of [...this.#waiting]) arrival.fail(error);
    });
  }

  add(collection: Collection): void {
    this.#collections.add(collection);
  }

  /** Returns whether the collection may go on. If not, it is resumed when it may. */
  spend(collection: Collection, bytes: number): boolean {
    collection.bytes += bytes;
    this.used += bytes;
    this.#stall.progress();
    if (this.#hasRoom() || this.#favoured(collection) === collection) return true;
    this.#waiting.add(collection);
    this.#stall.start();
    return false;
  }

  release(collection: Collection): void {
    if (!this.#collections.delete(collection)) return;
    this.used -= collection.bytes;
    collection.chunks.takeAll();
    this.stopWaiting(collection);
    this.#stall.progress();
    this.review();
  }

  /** Later, because a collection that resumes may finish and ask for a review in its turn. */
  review(): void {
    if (this.#waiting.size === 0 || this.#reviewQueued) return;
    this.#reviewQueued = true;
    this.context.clock.afterTick(() => {
      this.#reviewQueued = false;
      const favoured = this.#favoured();
      for (const collection of [...this.#waiting]) {
        if (!this.#hasRoom() && collection !== favoured) continue;
        this.stopWaiting(collection);
        collection.arrival.inflow?.resume();
      }
    });
  }

  stopWaiting(collection: Collection): void {
    this.#waiting.delete(collection);
    if (this.#waiting.size === 0) this.#stall.stop();
  }

  #hasRoom(): boolean {
    return this.used < this.context.limits.maxCollectedBytes;
  }

  /**
   * The oldest collection that wants room, unless older ones hold a whole budget already. One whose
   * sender has paused is passed over, and counts among those.
   */
  #favoured(asking?: Collection): Collection | undefined {
    let older = 0;
    for (const collection of this.#collections) {
      if (collection === asking || this.#waiting.has(collection)) return collection;
      // A message of known size is still on its way, and keeps its place.
      if (!collection.whole && collection.arrival.kind === 'ordered') return collection;
      older += collection.bytes;
      if (older >= this.context.limits.maxCollectedBytes) break;
    }
    return undefined;
  }
}
