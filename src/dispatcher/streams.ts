// Reading and writing Node and web streams with `await`, for code that must work with both.

import { ChunkQueue } from '../base/chunk-queue.js';
import { deferred } from '../base/deadlines.js';
import type { MuxlineError } from '../base/errors.js';
import { type DestinationWriter, openDestination } from './destination.js';
import type { Destination } from './types.js';

export { Conduit } from './conduit.js';
export { abandon } from './destination.js';
export { PassedOn } from './handler-failure.js';
export { openSource, type SourceReader } from './source.js';

const BEHIND_BYTES = 1024 * 1024;

/** One call at a time: await each before the next. */
export class StreamWriter {
  readonly #writer: DestinationWriter;
  #waiting: { resolve(): void; reject(error: unknown): void } | undefined;
  readonly #failed = deferred<never>();
  readonly #behind = new ChunkQueue({ alloc: (size) => new Uint8Array(size) });
  #writing: Promise<void> | undefined;
  #ending = false;
  #ended: Promise<void> | undefined;
  #failure: { error: unknown } | undefined;

  /** Rejects when the destination fails, and never resolves. */
  readonly failed = this.#failed.promise;

  constructor(destination: Destination) {
    this.#writer = openDestination(destination, {
      drained: () => this.#ending || this.#waiting?.resolve(),
      finished: () =>
        this.#ending ? this.#waiting?.resolve() : this.#fail(new Error('it was ended')),
      failed: (error) => this.#fail(error),
    });
  }

  write(chunk: Uint8Array): Promise<void> {
    return this.#wait(() => this.#writer.write(chunk) && this.#waiting?.resolve());
  }

  /**
   * As `write`, for bytes that stay as they are. Where each write is costly, it resolves early, and what
   * comes during one write is joined for the next.
   */
  async writeBehind(chunk: Uint8Array): Promise<void> {
    if (!this.#writer.joins) return this.write(chunk);
    while (this.#behind.length >= BEHIND_BYTES) await this.#writing;
    if (this.#failure) throw this.#failure.error;
    this.#behind.push(chunk);
    if (!this.#writing) this.#catchUp();
  }

  /** Rejects as soon as the destination fails, even while `chunks` has nothing to give. */
  writeAll(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<void> {
    const copy = async (): Promise<void> => {
      for await (const chunk of chunks) await this.write(chunk);
    };
    return Promise.race([this.failed, copy()]);
  }

  async end(): Promise<void> {
    while (this.#writing) await this.#writing;
    this.#ending = true;
    this.#ended ??= this.#wait(() => this.#writer.end());
    return this.#ended;
  }

  abort(error: MuxlineError): void {
    this.#fail(error);
    this.#writer.abort(error);
  }

  #catchUp(): void {
    const chunks = this.#behind;
    this.#writing =
      chunks.length > 0 ? this.write(chunks.join()).then(() => this.#catchUp()) : undefined;
    this.#writing?.catch(() => {});
  }

  #wait(start: () => unknown): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#failure) throw this.#failure.error;
      this.#waiting = { resolve, reject };
      start();
    });
  }

  #fail(error: unknown): void {
    this.#failure ??= { error };
    this.#waiting?.reject(this.#failure.error);
    this.#failed.reject(this.#failure.error);
  }
}
