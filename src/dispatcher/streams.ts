// Reading and writing Node and web streams with `await`, for code that must work with both.
import type { MuxlineError } from '../wire/errors.js';
import { type DestinationWriter, openDestination } from './destination.js';
import type { Destination } from './types.js';

export { Conduit } from './conduit.js';
export { abandon } from './destination.js';
export { openSource, type SourceReader } from './source.js';

/** One call at a time: await each before the next. */
export class StreamWriter {
  readonly #writer: DestinationWriter;
  #waiting: { resolve(): void; reject(error: unknown): void } | undefined;
  #onFailure: ((error: unknown) => void) | undefined;
  #ending = false;
  #ended: Promise<void> | undefined;
  #failure: { error: unknown } | undefined;

  /** Rejects when the destination fails, and never resolves. */
  readonly failed: Promise<never>;

  constructor(destination: Destination) {
    this.failed = new Promise((_resolve, reject) => {
      this.#onFailure = reject;
    });
    this.failed.catch(() => {});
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

  /** Rejects as soon as the destination fails, even while `chunks` has nothing to give. */
  writeAll(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<void> {
    const copy = async (): Promise<void> => {
      for await (const chunk of chunks) await this.write(chunk);
    };
    return Promise.race([this.failed, copy()]);
  }

  end(): Promise<void> {
    this.#ending = true;
    this.#ended ??= this.#wait(() => this.#writer.end());
    return this.#ended;
  }

  abort(error: MuxlineError): void {
    this.#fail(error);
    this.#writer.abort(error);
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
    this.#onFailure?.(this.#failure.error);
  }
}
