import { type Allocator, NO_BYTES } from './byte-ops.js';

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
