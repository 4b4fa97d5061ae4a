// A Node readable, one chunk at a time. Its own async iterator joins the chunks that it has
// buffered, and that copy and allocation would halve a transfer's speed.
import type { Step, Steps } from '../source.js';

/** Smaller chunks are better joined. */
const LARGE_CHUNK = 16 * 1024;

interface NodeReadable {
  on(event: string, listener: (value: unknown) => void): unknown;
  read(size?: number): unknown;
  destroy?(): unknown;
  readonly destroyed?: boolean;
  readonly readableEnded?: boolean;
  readonly errored?: unknown;
  readonly readableLength?: number;
  readonly readableFlowing?: boolean | null;
  readonly readableEncoding?: string | null;
}

export function readableSteps(
  source: unknown,
  onError: (error: unknown) => void,
): Steps | undefined {
  const { on, read } = Object(source);
  if (typeof on !== 'function' || typeof read !== 'function') return undefined;
  return new ReadableSteps(source as NodeReadable, onError);
}

class ReadableSteps implements Steps {
  #waiting: { resolve(step: Step): void; reject(error: unknown): void } | undefined;
  #failure: { error: unknown } | undefined;
  #ended = false;
  #listening = false;
  /** The first large amount found. It never grows, as the stream's buffer would grow with it. */
  #chunkSize = 0;
  readonly #stream: NodeReadable;

  constructor(stream: NodeReadable, onError: (error: unknown) => void) {
    this.#stream = stream;
    const fail = (error: unknown): void => {
      if (this.#ended || this.#failure) return;
      this.#failure = { error };
      this.#waiting?.reject(error);
      onError(error);
    };
    stream.on('error', fail);
    if (stream.readableEnded) throw new Error('its source has been read to the end already');
    if (stream.destroyed) throw stream.errored ?? new Error('its source was destroyed');
    stream.on('end', () => {
      this.#ended = true;
      this.#serve();
    });
    stream.on('close', () => fail(new Error('it was destroyed before its end')));
    // Listening starts the stream reading, so it waits for the first step unless data would be lost.
    if (stream.readableFlowing !== null) this.#listen();
  }

  next(): Step | Promise<Step> {
    if (this.#failure) throw this.#failure.error;
    this.#listen();
    return (
      this.#take() ??
      new Promise((resolve, reject) => {
        this.#waiting = { resolve, reject };
      })
    );
  }

  stop(): void {
    this.#stream.destroy?.();
  }

  #listen(): void {
    if (!this.#listening) this.#stream.on('readable', () => this.#serve());
    this.#listening = true;
  }

  #take(): Step | undefined {
    if (this.#ended) return { done: true };
    const { readableLength = 0, readableEncoding } = this.#stream;
    const large = readableLength >= LARGE_CHUNK && !readableEncoding;
    if (large) this.#chunkSize ||= readableLength;
    // Asked for no size, `read` would first fetch another chunk and then join the two.
    const value = this.#stream.read(large ? Math.min(readableLength, this.#chunkSize) : undefined);
    return value === null ? undefined : { value };
  }

  #serve(): void {
    const waiting = this.#waiting;
    const step = waiting && this.#take();
    if (!step) return;
    this.#waiting = undefined;
    waiting.resolve(step);
  }
}
