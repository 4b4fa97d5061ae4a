import type { ByteOps } from './byte-ops.js';
import { MAX_IN_FLIGHT_BYTES } from './limits.js';

const SMALLEST = 16 * 1024;
/** Room for headers, so that a chunk whose size is a power of two stays in its own class. */
const SLACK = 1024;
/** Spare bytes in front of every block, where a carrier can put a header of its own. */
export const HEADROOM = 16;
/** A block is kept until it is acknowledged, so a whole window of them can come back at once. */
const MAX_IDLE_BYTES = MAX_IN_FLIGHT_BYTES;

/**
 * Reuses the blocks that frames are written into: allocating one per chunk costs several times
 * more than filling it. One pool serves all connections, so an idle connection holds no block.
 */
export class BlockPool {
  readonly #idle = new Map<number, Uint8Array[]>();
  #idleBytes = 0;
  readonly #ops: ByteOps;

  constructor(ops: ByteOps) {
    this.#ops = ops;
  }

  acquire(atLeast: number): Uint8Array {
    let size = SMALLEST;
    while (size + SLACK < atLeast) size *= 2;
    const block = this.#idle.get(size + SLACK)?.pop();
    if (!block) return this.#ops.alloc(HEADROOM + size + SLACK).subarray(HEADROOM);
    this.#idleBytes -= block.length;
    return block;
  }

  /** Nothing may read the block afterwards. */
  release(block: Uint8Array): void {
    if (this.#idleBytes + block.length > MAX_IDLE_BYTES) {
      // Start afresh, or blocks of a size that is no longer used would keep the room for good.
      this.#idle.clear();
      this.#idleBytes = 0;
      return;
    }
    this.#idleBytes += block.length;
    const sameSize = this.#idle.get(block.length);
    if (sameSize) sameSize.push(block);
    else this.#idle.set(block.length, [block]);
  }
}
