import { type Allocator, copyOf, NO_BYTES } from './byte-ops.js';
import { TINY_CHUNK_BYTES } from './limits.js';
import { Fifo } from './queues.js';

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

/**
 * Bytes that grow at the back and are dropped at the front, in linear time overall. Nothing is
 * ever overwritten, so a view of `bytes` stays valid.
 */
export class GrowingBytes {
  #store = NO_BYTES;
  #start = 0;
  #end = 0;
  readonly #ops: Allocator;

  constructor(ops: Allocator) {
    this.#ops = ops;
  }

  get length(): number {
    return this.#end - this.#start;
  }

  get bytes(): Uint8Array {
    return this.#store.subarray(this.#start, this.#end);
  }

  append(chunk: Uint8Array): void {
    if (this.#end + chunk.length > this.#store.length) {
      const length = this.length;
      const larger = this.#ops.alloc(2 * (length + chunk.length));
      larger.set(this.bytes);
      this.#store = larger;
      this.#start = 0;
      this.#end = length;
    }
    this.#store.set(chunk, this.#end);
    this.#end += chunk.length;
  }

  drop(count: number): void {
    this.#start += count;
    if (this.#start < this.#end) return;
    this.#store = NO_BYTES;
    this.#start = this.#end = 0;
  }

  take(count = this.length): Uint8Array {
    const taken = this.#store.subarray(this.#start, this.#start + count);
    this.drop(count);
    return taken;
  }
}
