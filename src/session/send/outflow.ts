// The sending half of a stream. It never sends beyond its credit, and it asks for the next chunk
// only when it is done with the last, so a source may reuse its buffer.
import { NO_BYTES } from '../../base/byte-ops.js';
import { GrowingBytes } from '../../base/chunk-queue.js';
import { protocolError } from '../../base/errors.js';
import { STREAM_FLOOR_BYTES, TINY_CHUNK_BYTES } from '../../base/limits.js';
import type { Priority } from '../../wire/frames.js';
import type { SessionContext } from '../context.js';
import type { Link } from '../link.js';
import { Flow, WEIGHT } from './scheduler.js';

const MAX_GATHERED_BYTES = 64 * 1024;
/** Longer than a busy source's pauses, each of which would cost it a round trip to win credit back. */
const IDLE_MS = 2000;

export class Outflow extends Flow {
  readonly expressShare = 2;
  readonly weight: number;
  /** Zero until the stream is open. */
  id = 0;
  sentBytes = 0;
  arrivedBytes = 0;
  /** The end frame has been written. */
  finished = false;
  /** Called when the stream opens, and when it can take more after `write` returned false. */
  onDrain: (() => void) | undefined;
  onFinish: (() => void) | undefined;
  onArrived: (() => void) | undefined;
  /** The outbox's own view of the stream, apart from its user's. */
  watcher: { finished(): void; moved(): void } | undefined;
  /** Tiny chunks, copied together so that they share a frame. They go before `#held`. */
  readonly #gathered: GrowingBytes;
  #held = NO_BYTES;
  #credit = STREAM_FLOOR_BYTES;
  readonly #wanted = new WantedWindow();
  #cancelIdleWatch: (() => void) | undefined;
  #owesDrain = false;
  #ending = false;
  #closed = false;
  readonly #context: SessionContext;

  constructor(context: SessionContext, priority: Priority) {
    super();
    this.#context = context;
    this.weight = WEIGHT[priority];
    this.#gathered = new GrowingBytes(context.ops);
  }

  get backlog(): number {
    return this.#gathered.length + this.#held.length;
  }

  /** After false, the chunk is still in use, and nothing more may be written until `onDrain`. */
  write(chunk: Uint8Array): boolean {
    if (this.#closed) return false;
    if (chunk.length < TINY_CHUNK_BYTES && this.backlog + chunk.length <= MAX_GATHERED_BYTES) {
      this.#gathered.append(chunk);
    } else {
      this.#held = chunk;
      this.#owesDrain = true;
      if (2 * chunk.length > chunk.buffer.byteLength)
        this.#context.runtime.moved?.('out', chunk.length);
    }
    this.#wake();
    return !this.#owesDrain;
  }

  end(): void {
    this.#ending = true;
    this.#wake();
  }

  open(id: number): void {
    this.id = id;
    this.#wake();
    if (!this.#owesDrain) this.onDrain?.();
  }

  addCredit(bytes: number): void {
    if (this.#closed) return;
    this.#credit += bytes;
    if (this.#credit > Number.MAX_SAFE_INTEGER) throw protocolError('credit overflows');
    this.#watchForIdle();
    this.#wake();
  }

  /** Drops what is unsent. */
  close(): void {
    this.#closed = true;
    this.#cancelIdleWatch?.();
    this.#held = NO_BYTES;
    this.#gathered.take();
    this.onDrain = this.onFinish = this.onArrived = undefined;
  }

  ready(): boolean {
    if (this.id === 0 || this.#closed || this.finished) return false;
    return this.backlog > 0 ? this.#credit > 0 : this.#ending;
  }

  writeFrames(link: Link, maxBytes: number): number {
    const { id } = this;
    const payload = this.#take(Math.min(maxBytes, this.#credit));
    this.#credit -= payload.length;
    this.sentBytes += payload.length;
    this.finished = this.#ending && this.backlog === 0;
    if (!this.finished) this.#askForWindow(link);
    if (payload.length > 0) link.write({ type: 'data', id, payload });
    if (this.finished) {
      link.write({ type: 'end', id });
      this.watcher?.finished();
    }
    return payload.length;
  }

  wrote(): boolean {
    if (this.finished) this.onFinish?.();
    if (!this.#owesDrain || this.backlog > 0) return false;
    this.#owesDrain = false;
    this.onDrain?.();
    return true;
  }

  arrived(payloadBytes: number): void {
    this.arrivedBytes += payloadBytes;
    this.watcher?.moved();
    this.onArrived?.();
  }

  #take(maxBytes: number): Uint8Array {
    const gathered = this.#gathered;
    if (gathered.length > 0) return gathered.take(Math.min(maxBytes, gathered.length));
    const held = this.#held;
    const whole = held.length <= maxBytes;
    this.#held = whole ? NO_BYTES : held.subarray(maxBytes);
    return whole ? held : held.subarray(0, maxBytes);
  }

  #askForWindow(link: Link): void {
    if (2 * (this.sentBytes + this.backlog) < STREAM_FLOOR_BYTES) return;
    if (!this.#wanted.update(this.sentBytes, this.inFlight, link.pacer.window)) return;
    link.write({ type: 'want', id: this.id, window: this.#wanted.bytes, returned: 0 });
  }

  /** Credit cannot be taken back, so a stream that has gone quiet gives up what others could use. */
  #watchForIdle(): void {
    if (this.#cancelIdleWatch || this.#credit <= STREAM_FLOOR_BYTES) return;
    const { sentBytes } = this;
    this.#cancelIdleWatch = this.#context.clock.after(IDLE_MS, () => {
      this.#cancelIdleWatch = undefined;
      if (this.finished) return;
      if (this.sentBytes > sentBytes || this.backlog > 0) return this.#watchForIdle();
      const returned = this.#credit - STREAM_FLOOR_BYTES;
      this.#credit = STREAM_FLOOR_BYTES;
      this.#wanted.reset();
      this.#context.control({ type: 'want', id: this.id, window: STREAM_FLOOR_BYTES, returned });
    });
  }

  #wake(): void {
    if (this.ready()) this.#context.scheduler.wake(this);
  }
}

/**
 * The window that a stream asks its receiver for. The sender is the one who measures the link, and
 * a stream's own bytes in flight tell its share of it. The wish stays well ahead of those, so that
 * the pacer and not the credit sets the speed, and it falls again so that others can have the pool.
 */
class WantedWindow {
  bytes = STREAM_FLOOR_BYTES;
  #peak = 0;
  /** The stream's byte count at which the peak is next looked at. */
  #reviewAt = 0;

  /** Returns whether the wish has changed. */
  update(sentBytes: number, inFlight: number, linkWindow: number): boolean {
    const old = this.bytes;
    this.#peak = Math.max(this.#peak, inFlight);
    if (this.#reviewAt === 0) this.bytes = Math.max(old, 6 * linkWindow);
    else if (4 * inFlight > old) this.bytes = 6 * inFlight;
    else if (sentBytes < this.#reviewAt) return false;
    else if (9 * this.#peak < old) this.bytes = Math.max(STREAM_FLOOR_BYTES, 6 * this.#peak);
    this.#peak = 0;
    this.#reviewAt = sentBytes + this.bytes;
    return this.bytes !== old;
  }

  reset(): void {
    this.bytes = STREAM_FLOOR_BYTES;
    this.#peak = this.#reviewAt = 0;
  }
}
