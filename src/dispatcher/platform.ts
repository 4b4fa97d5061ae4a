import { type ByteOps, copyOf } from '../base/byte-ops.js';
import { ChunkQueue } from '../base/chunk-queue.js';
import { LIMIT_RANGES } from '../base/limits.js';
import type { Runtime } from '../session/settings.js';
import type { Channel } from './channel.js';
import { type Collector, markAsCollector, tooLarge } from './collector.js';
import type { Destination, Incoming } from './types.js';

/** All that differs between Node and a browser. */
export interface Platform<Duplex, Writable extends Destination> extends Runtime {
  duplex(channel: Channel): Duplex;
  writable(inside: StandaloneCollector): Writable;
}

export function collectorWritable<Writable extends Destination>(
  platform: Platform<unknown, Writable>,
  collector: Collector,
  incoming?: Incoming,
): Writable {
  const inside = new StandaloneCollector(platform.ops, collector, incoming);
  return markAsCollector(platform.writable(inside), inside);
}

export function collectorFactory<Writable extends Destination>(
  platform: Platform<unknown, Writable>,
  collector: Collector,
): (incoming?: Incoming) => Writable {
  const factory = (incoming?: Incoming): Writable =>
    collectorWritable(platform, collector, incoming);
  return markAsCollector(factory, collector);
}

const [MAX_MESSAGE_BYTES] = LIMIT_RANGES.maxMessageBytes;

/** What is inside a collector's writable, for when users fill it themselves, as in a pipeline. */
class StandaloneCollector implements Collector {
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
