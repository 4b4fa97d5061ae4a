import { randomBytes } from 'node:crypto';
import { Readable, Writable } from 'node:stream';
import type { Ends } from './contender.js';

const RANDOM_BYTES = 8 * 1024 * 1024;

export class CountingEnds implements Ends {
  /** Bytes received, by stream. */
  readonly received: number[] = [];
  readonly #random = randomBytes(RANDOM_BYTES);
  #given = 0;
  #awaited: { bytes: number; resolve(): void } | undefined;

  constructor(
    private readonly chunkSize = 65536,
    public totalBytes = Number.POSITIVE_INFINITY,
  ) {}

  next(): Buffer | undefined {
    if (this.#given >= this.totalBytes) return undefined;
    const start = this.#given % RANDOM_BYTES;
    this.#given += this.chunkSize;
    return this.#random.subarray(start, start + this.chunkSize);
  }

  source(): Readable {
    const source: Readable = new Readable({ read: () => source.push(this.next() ?? null) });
    return source;
  }

  counter(): (bytes: number) => void {
    const stream = this.received.push(0) - 1;
    return (bytes) => {
      this.received[stream] = (this.received[stream] as number) + bytes;
      if (this.#awaited) this.#checkAwaited(this.#awaited);
    };
  }

  whenReceived(bytes: number): Promise<void> {
    return new Promise((resolve) => {
      this.#awaited = { bytes, resolve };
      this.#checkAwaited(this.#awaited);
    });
  }

  #checkAwaited({ bytes, resolve }: { bytes: number; resolve(): void }): void {
    if (this.received.reduce((sum, each) => sum + each, 0) >= bytes) resolve();
  }

  sink(): Writable {
    const count = this.counter();
    return new Writable({
      write(chunk: Buffer, _encoding, done) {
        count(chunk.length);
        done();
      },
    });
  }
}
