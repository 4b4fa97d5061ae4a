// The receiving half of a stream. Bytes queued here plus credit that the sender still holds never
// exceed the window, and the window grows beyond the floor only for a sink that keeps up.

import { ChunkQueue, keepable } from '../../base/chunk-queue.js';
import { protocolError } from '../../base/errors.js';
import { STREAM_FLOOR_BYTES } from '../../base/limits.js';
import type { DataFrame } from '../../wire/frames.js';
import type { SessionContext } from '../context.js';

/** A sink earns its window: one that stalls early has tied up little of the pool. */
const WINDOW_PER_BYTE_TAKEN = 16;

/** With this much waiting, the sink is what sets the speed. */
const BACKLOG_BYTES = 1024 * 1024;
/** Then this share of the sender's wish still fills the link. More would only wait here, in memory. */
const BACKLOGGED_SHARE = 1 / 3;

const JOINED_BYTES = 1024 * 1024;

export interface Sink {
  /** Its writes are costly however small, so chunks that have had to wait are joined for it. */
  readonly joins?: boolean;
  /** After false, nothing more is written until `Inflow.resume`. */
  write(chunk: Uint8Array): boolean;
  end(): void;
}

export class Inflow {
  id = 0;
  receivedBytes = 0;
  /** The end frame has arrived. */
  ended = false;
  readonly #queue: ChunkQueue;
  #sink: Sink | undefined;
  #paused = false;
  #draining = false;
  #closed = false;
  #window = STREAM_FLOOR_BYTES;
  #credit = STREAM_FLOOR_BYTES;
  #wanted = STREAM_FLOOR_BYTES;
  /** The count of bytes received at which the last backlog is forgotten. */
  #backloggedUntil = 0;
  readonly #context: SessionContext;
  readonly #size: number | undefined;

  constructor(context: SessionContext, size?: number) {
    this.#context = context;
    this.#size = size;
    this.#queue = new ChunkQueue(context.ops);
  }

  get bufferedBytes(): number {
    return this.#queue.length;
  }

  pipeTo(sink: Sink): void {
    if (this.#closed) return;
    this.#sink = sink;
    this.resume();
  }

  resume(): void {
    this.#paused = false;
    this.#drain();
  }

  receive(frame: DataFrame): void {
    if (this.#closed) return;
    if (this.ended) throw protocolError(`stream ${this.id} goes on after its end`);
    if (frame.type === 'data') {
      if (frame.earlier) for (const piece of frame.earlier) this.#receiveBytes(piece);
      this.#receiveBytes(frame.payload);
    } else if (frame.type === 'want') {
      this.#spend(frame.returned);
      this.#wanted = frame.window;
    } else {
      if (this.receivedBytes < (this.#size ?? 0)) {
        throw protocolError(`stream ${this.id} is shorter than its stated size`);
      }
      this.ended = true;
    }
    this.#drain();
  }

  /** Hands the sink all that is queued, ready or not, because the stream is over. */
  handOver(): void {
    while (this.#sink && this.ended && this.#paused && !this.#draining) this.resume();
  }

  /** Drops what is queued, and gives the window back. */
  close(): void {
    this.#closed = true;
    this.#sink = undefined;
    this.#queue.takeAll();
    this.#shrink(STREAM_FLOOR_BYTES);
  }

  #spend(bytes: number): void {
    if (bytes > this.#credit) throw protocolError(`stream ${this.id} went beyond its credit`);
    this.#credit -= bytes;
  }

  #receiveBytes(chunk: Uint8Array): void {
    this.#spend(chunk.length);
    this.receivedBytes += chunk.length;
    if (this.#size !== undefined && this.receivedBytes > this.#size) {
      throw protocolError(`stream ${this.id} is longer than its stated size`);
    }
    if (chunk.length === 0 || this.#closed) return;
    if (!this.#sink || this.#paused || this.#queue.length > 0) this.#queue.push(chunk);
    else this.#write(this.#sink, keepable(this.#context.ops, chunk));
  }

  /** A sink may call `resume` from within `write`, and that call must win over a false result. */
  #write(sink: Sink, chunk: Uint8Array): void {
    this.#paused = this.#draining = true;
    if (sink.write(chunk)) this.#paused = false;
    this.#draining = false;
  }

  #drain(): void {
    if (this.#draining) return;
    while (this.#sink && !this.#paused && this.#queue.length > 0) {
      const chunk = this.#sink.joins ? this.#queue.join(JOINED_BYTES) : this.#queue.shift();
      this.#write(this.#sink, chunk as Uint8Array);
    }
    const sink = this.#sink;
    if (!sink) return;
    if (!this.ended) {
      if (!this.#paused || this.#queue.length > 0) this.#grant();
    } else if (this.#queue.length === 0) {
      this.close();
      sink.end();
    }
  }

  #grant(): void {
    if (this.#size !== undefined && this.receivedBytes + this.#credit >= this.#size) return;
    const queued = this.#queue.length;
    const earned = WINDOW_PER_BYTE_TAKEN * (this.receivedBytes - queued);
    if (queued > BACKLOG_BYTES) this.#backloggedUntil = this.receivedBytes + 16 * this.#wanted;
    const share = this.receivedBytes < this.#backloggedUntil ? BACKLOGGED_SHARE : 1;
    const target = Math.max(STREAM_FLOOR_BYTES, Math.min(Math.ceil(share * this.#wanted), earned));
    if (target < this.#window) this.#shrink(Math.max(target, this.#credit + queued));
    else if (queued === 0) this.#grow(target);
    const bytes = this.#window - this.#credit - queued;
    if (8 * bytes < this.#window || (this.#credit > 0 && 2 * bytes < STREAM_FLOOR_BYTES)) return;
    this.#credit += bytes;
    this.#context.control({ type: 'credit', id: this.id, bytes });
  }

  #grow(target: number): void {
    if (target > this.#window) {
      this.#window += this.#context.credit.borrow(target - this.#window, this.#window);
    }
  }

  #shrink(window: number): void {
    this.#context.credit.giveBack(this.#window - window);
    this.#window = window;
  }
}
