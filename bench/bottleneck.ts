// One direction of a slow link: a first-in-first-out queue, a rate, and then a delay. It has no
// I/O and no timer, so the TCP relay and the tests' simulated link share it.
import { Fifo } from '../src/base/queues.js';

export interface LinkShape {
  megabits: number;
  /** Both ways together. */
  roundTripMs: number;
  /** Each way's delay wanders by up to this much more. Order is kept, as TCP keeps it. */
  jitterMs?: number;
}

interface Packet {
  bytes: number;
  at: number;
  arrive(): void;
}

/** The queue takes this long to drain when full. Home routers and mobile networks are often worse. */
const DEPTH_MS = 400;
const JITTER_HOLD_MS = 5;

export class Bottleneck {
  queuedBytes = 0;
  readonly #queue = new Fifo<Packet>();
  readonly #travelling = new Fifo<Packet>();
  #freeAt = 0;
  #lastArrival = 0;
  #jitterMs = 0;
  #jitterUntil = 0;

  constructor(
    public shape: LinkShape,
    private readonly random: () => number,
  ) {}

  get bytesPerMs(): number {
    return 125 * this.shape.megabits;
  }

  /** Senders should wait while this holds. */
  get full(): boolean {
    return this.queuedBytes >= DEPTH_MS * this.bytesPerMs;
  }

  /** When `advance` next has something to do. */
  get nextAt(): number {
    const head = this.#queue.first;
    const served = head ? this.#servedAt(head) : Number.POSITIVE_INFINITY;
    return Math.min(served, this.#travelling.first?.at ?? Number.POSITIVE_INFINITY);
  }

  send(now: number, bytes: number, arrive: () => void): void {
    this.queuedBytes += bytes;
    this.#queue.push({ bytes, at: now, arrive });
  }

  advance(now: number): void {
    for (
      let head = this.#queue.first;
      head && this.#servedAt(head) <= now;
      head = this.#queue.first
    ) {
      this.#freeAt = this.#servedAt(head);
      this.#queue.shift();
      this.queuedBytes -= head.bytes;
      if (this.#freeAt >= this.#jitterUntil) {
        this.#jitterMs = (this.shape.jitterMs ?? 0) * this.random();
        this.#jitterUntil = this.#freeAt + JITTER_HOLD_MS;
      }
      const due = this.#freeAt + this.shape.roundTripMs / 2 + this.#jitterMs;
      head.at = this.#lastArrival = Math.max(this.#lastArrival, due);
      this.#travelling.push(head);
    }
    while ((this.#travelling.first?.at ?? Number.POSITIVE_INFINITY) <= now)
      this.#travelling.shift()?.arrive();
  }

  #servedAt({ at, bytes }: Packet): number {
    return Math.max(at, this.#freeAt) + bytes / this.bytesPerMs;
  }
}
