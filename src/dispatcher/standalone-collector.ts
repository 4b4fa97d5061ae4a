import { type ByteOps, copyOf } from '../base/byte-ops.js';
import { ChunkQueue } from '../base/chunk-queue.js';
import { LIMIT_RANGES } from '../base/limits.js';
import { type Collector, tooLarge } from './collector.js';
import type { Incoming } from './types.js';

const [MAX_MESSAGE_BYTES] = LIMIT_RANGES.maxMessageBytes;

/** What is inside a collector's writable, for when users fill it themselves, as in a pipeline. */
export class StandaloneCollector implements Collector {
  readonly #chunks: ChunkQueue;
  #taken = false;
  readonly #ops: ByteOps;
  readonly #collector: Collector;
  readonly #incoming: Incoming | undefined;

  constructor(ops: ByteOps, collector: Collector, incoming?: Incoming) {
    this.#ops = ops;
    this.#collector = collector;
    this.#incoming = incoming;
    this.#chunks = new ChunkQueue(ops);
  }

  /** A dispatcher's way in. It ends the writable afterwards, which then has nothing left to do. */
  take(bytes: Uint8Array, incoming: Incoming): unknown {
    this.#taken = true;
    return this.#collector.take(bytes, incoming);
  }

  write(chunk: Uint8Array): void {
    if (this.#chunks.length + chunk.length > MAX_MESSAGE_BYTES) {
      throw tooLarge(this.#incoming?.name ?? 'a collector', MAX_MESSAGE_BYTES);
    }
    this.#chunks.push(copyOf(this.#ops, chunk));
  }

  async end(): Promise<void> {
    if (this.#taken) return;
    const unnamed = { name: '', meta: undefined, signal: new AbortController().signal };
    await this.take(this.#chunks.join(), this.#incoming ?? unnamed);
  }
}
