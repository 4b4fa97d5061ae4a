import { type ByteOps, copyOf } from '../wire/byte-ops.js';
import { GrowingBytes } from '../wire/growing-bytes.js';
import { TINY_CHUNK_BYTES } from '../wire/limits.js';
import { Fifo } from './fifo.js';

/** The chunk itself, or a copy if keeping it would keep a much larger read alive. */
export function keepable(ops: ByteOps, chunk: Uint8Array): Uint8Array {
  return 4 * chunk.length < chunk.buffer.byteLength ? copyOf(ops, chunk) : chunk;
}

/** Received bytes that must wait. Its memory follows its length, however the peer cuts them up. */
export class ChunkQueue {
  length = 0;
  readonly #chunks = new Fifo<Uint8Array>();
  readonly #tiny: GrowingBytes;

  constructor(private readonly ops: ByteOps) {
    this.#tiny = new GrowingBytes(ops);
  }

  push(chunk: Uint8Array): void {
    this.length += chunk.length;
    if (chunk.length < TINY_CHUNK_BYTES) {
      this.#tiny.append(chunk);
      if (this.#tiny.length >= 4 * TINY_CHUNK_BYTES) this.#sealTiny();
    } else {
      this.#sealTiny();
      this.#chunks.push(keepable(this.ops, chunk));
    }
  }

  shift(): Uint8Array | undefined {
    if (this.#chunks.length === 0) this.#sealTiny();
    const chunk = this.#chunks.shift();
    if (chunk) this.length -= chunk.length;
    return chunk;
  }

  /** Empties the queue into one array. */
  join(): Uint8Array {
    const whole = this.ops.alloc(this.length);
    for (let chunk = this.shift(); chunk; chunk = this.shift()) {
      whole.set(chunk, whole.length - this.length - chunk.length);
    }
    return whole;
  }

  clear(): void {
    this.#chunks.takeAll();
    this.#tiny.take();
    this.length = 0;
  }

  #sealTiny(): void {
    if (this.#tiny.length > 0) this.#chunks.push(this.#tiny.take());
  }
}
