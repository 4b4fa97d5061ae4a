// Frames in, one batch of bytes out. A payload is copied exactly once, into the batch.
import type { BlockPool } from '../base/block-pool.js';
import { type ByteOps, copyOf, NO_BYTES } from '../base/byte-ops.js';
import { MAX_REASON_LENGTH } from '../base/limits.js';
import { END_SEQUENCE, findEndSequence } from './end-sequence.js';
import {
  type Framing,
  HAS_PAYLOAD,
  type OutgoingFrame,
  PRIORITIES,
  type Reason,
  STREAM_KINDS,
  TYPE,
} from './frames.js';

/** Covers a frame's type, its sizes, its numeric fields and an end sequence. */
const FRAME_ROOM = 96;

export interface Batch {
  bytes: Uint8Array;
  /** The pool's block under `bytes`, to release when nothing reads them any more. */
  block: Uint8Array | undefined;
}

export class FrameWriter {
  /** Bytes written since the last `take`. */
  length = 0;
  #block = NO_BYTES;
  readonly #framing: Framing;
  readonly #ops: ByteOps;
  readonly #pool: BlockPool;

  constructor(framing: Framing, ops: ByteOps, pool: BlockPool) {
    this.#framing = framing;
    this.#ops = ops;
    this.#pool = pool;
  }

  write(frame: OutgoingFrame): void {
    if (frame.type !== 'data' && frame.type !== 'message') {
      this.#header(frame, 0, 0);
    } else if (typeof frame.payload === 'string') {
      const size = this.#ops.byteLength(frame.payload);
      this.#header(frame, HAS_PAYLOAD, size);
      this.#payload(frame.payload, size);
    } else {
      const rest = this.#framing === 'length' ? frame.payload : this.#writeParts(frame.payload);
      this.#header(frame, HAS_PAYLOAD, rest.length);
      this.#payload(rest, rest.length);
    }
  }

  take(): Batch {
    const block = this.#block;
    const bytes = block.subarray(0, this.length);
    this.#block = NO_BYTES;
    this.length = 0;
    if (4 * bytes.length >= block.length) return { bytes, block };
    // A batch is kept until it is acknowledged, and a small one must not keep a whole block.
    const copy = copyOf(this.#ops, bytes);
    this.#pool.release(block);
    return { bytes: copy, block: undefined };
  }

  /** Ends a `part` frame in the middle of each end sequence in the payload; returns the rest. */
  #writeParts(payload: Uint8Array): Uint8Array {
    if (payload.length < END_SEQUENCE.length) return payload;
    let start = 0;
    for (;;) {
      const found = findEndSequence(payload, start, payload.length);
      if (found < 0) return start === 0 ? payload : payload.subarray(start);
      const cut = found + END_SEQUENCE.length / 2;
      this.#reserve(cut - start + FRAME_ROOM);
      this.#uint8(TYPE.part | HAS_PAYLOAD);
      this.#uint8(0);
      this.#payload(payload.subarray(start, cut), cut - start);
      start = cut;
    }
  }

  #header(frame: OutgoingFrame, flags: number, payloadSize: number): void {
    this.#reserve(FRAME_ROOM + payloadSize);
    this.#uint8(TYPE[frame.type] | flags);
    const sizeAt = this.length++;
    this.#fields(frame);
    this.#reserve(FRAME_ROOM + payloadSize);
    const end = this.length;
    const size = end - sizeAt - 1;
    // One byte was left for the size, which is enough for nearly every header.
    const extra = size < 0x80 ? 0 : size < 0x4000 ? 1 : 2;
    if (extra > 0) this.#block.copyWithin(sizeAt + 1 + extra, sizeAt + 1, end);
    this.length = sizeAt;
    this.#uint(size);
    this.length = end + extra;
  }

  #fields(frame: OutgoingFrame): void {
    switch (frame.type) {
      case 'ack':
        this.#uint(frame.received);
        this.#uint(frame.timeUs);
        this.#uint(frame.delayUs);
        break;
      case 'message':
      case 'open':
        this.#uint(frame.id);
        this.#text(frame.name);
        this.#text(frame.meta);
        if (frame.type === 'message') break;
        this.#uint(STREAM_KINDS.indexOf(frame.kind));
        this.#uint(PRIORITIES.indexOf(frame.priority));
        this.#uint(frame.size === undefined ? 0 : frame.size + 1);
        break;
      case 'data':
      case 'end':
        this.#uint(frame.id);
        break;
      case 'credit':
        this.#uint(frame.id);
        this.#uint(frame.bytes);
        break;
      case 'want':
        this.#uint(frame.id);
        this.#uint(frame.window);
        this.#uint(frame.returned);
        break;
      case 'done':
        this.#uint(frame.id);
        this.#uint(frame.count);
        break;
      case 'fail':
      case 'cancel':
        this.#uint(frame.id);
        this.#reason(frame);
        break;
      case 'goodbye':
        this.#reason(frame);
        break;
    }
  }

  #payload(payload: Uint8Array | string, size: number): void {
    if (this.#framing === 'length') this.#uint(size);
    if (typeof payload === 'string') this.#ops.encodeInto(payload, this.#block, this.length);
    else this.#block.set(payload, this.length);
    this.length += size;
    if (this.#framing === 'length') return;
    this.#block.set(END_SEQUENCE, this.length);
    this.length += END_SEQUENCE.length;
  }

  #reason({ code, message }: Reason): void {
    this.#text(code);
    this.#text(message.slice(0, MAX_REASON_LENGTH));
  }

  #text(text: string): void {
    this.#reserve(3 * text.length + FRAME_ROOM);
    if (text.length < 48 && this.#shortAscii(text)) return;
    this.#uint(this.#ops.byteLength(text));
    this.length += this.#ops.encodeInto(text, this.#block, this.length);
  }

  /** For a typical handler name, this loop is faster than a call into the platform. */
  #shortAscii(text: string): boolean {
    const block = this.#block;
    let at = this.length;
    block[at++] = text.length;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code >= 0x80) return false;
      block[at++] = code;
    }
    this.length = at;
    return true;
  }

  #uint(value: number): void {
    let rest = value;
    while (rest >= 0x80) {
      this.#uint8((rest & 0x7f) | 0x80);
      rest = Math.floor(rest / 0x80);
    }
    this.#uint8(rest);
  }

  #uint8(value: number): void {
    this.#block[this.length++] = value;
  }

  #reserve(room: number): void {
    const old = this.#block;
    if (this.length + room <= old.length) return;
    this.#block = this.#pool.acquire(this.length + room);
    if (old === NO_BYTES) return;
    this.#block.set(old.subarray(0, this.length));
    this.#pool.release(old);
  }
}
