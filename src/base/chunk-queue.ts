import { type Allocator, copyOf } from './byte-ops.js';
import { Fifo } from './fifo.js';
import { GrowingBytes } from './growing-bytes.js';
import { TINY_CHUNK_BYTES } from './limits.js';

/** The chunk itself, or a copy if keeping it would keep a much larger read alive. */
export function keepable(ops: Allocator, chunk: Uint8Array): Uint8Array {
  return 4 * chunk.length < chunk.buffer.byteLength ? copyOf(ops, chunk) : chunk;
}

/** Received bytes that must wait. Its memory follows its length, however the peer cuts them up. */
export class ChunkQueue {
  length = 0;
  readonly #chunks = new Fifo<Uint8Array>();
  readonly #tiny: GrowingBytes;
  readonly #ops: Allocator;

  constructor(ops: Allocator) {
    this.#ops = ops;
    this.#tiny = new GrowingBytes(ops);
  }

  push(chunk: Uint8Array): void {
    this.length += chunk.length;
    if (chunk.length < TINY_CHUNK_BYTES) {
      this.#tiny.append(chunk);
      if (this.#tiny.length >= 4 * TINY_CHUNK_BYTES) this.#sealTiny();
    } else {
      this.#sealTiny();
      this.#chunks.push(keepable(this.#ops, chunk));
    }
  }

  shift(): Uint8Array | undefined {
    if (this.#chunks.length === 0) this.#sealTiny();
    const chunk = this.#chunks.shift();
    if (chunk) this.length -= chunk.length;
    return chunk;
  }

  takeAll(): Uint8Array[] {
    this.#sealTiny();
    this.length = 0;
    return this.#chunks.takeAll();
  }

  /** Takes whole chunks as one array, until it has `enough` bytes or the queue is empty. */
  join(enough = this.length): Uint8Array {
    const chunks: Uint8Array[] = [];
    const before = this.length;
    while (this.length > 0 && before - this.length < enough)
      chunks.push(this.shift() as Uint8Array);
    const whole = this.#ops.alloc(before - this.length);
    let at = 0;
    for (const chunk of chunks) {
      whole.set(chunk, at);
      at += chunk.length;
    }
    return whole;
  }

  #sealTiny(): void {
    if (this.#tiny.length > 0) this.#chunks.push(this.#tiny.take());
  }
}
