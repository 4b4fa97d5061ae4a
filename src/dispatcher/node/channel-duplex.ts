import { Duplex } from 'node:stream';
import type { Channel } from '../channel.js';

type Done = (error?: Error | null) => void;

export class ChannelDuplex extends Duplex {
  readonly #channel: Channel;
  /** The callback of the write or end under way, which must be called whatever happens. */
  #pending: Done | undefined;

  constructor(channel: Channel) {
    super({ highWaterMark: 64 * 1024 });
    this.#channel = channel;
    // The other side can fail this stream at any time, and that must not end the process.
    this.on('error', () => {});
    channel.onFailure = (error) => this.destroy(error);
    channel.readInto({ write: (chunk) => this.push(chunk), end: () => this.push(null) });
  }

  /** A listener that throws on what the other side sent fails this stream, and not the process. */
  override emit(event: string | symbol, ...args: unknown[]): boolean {
    try {
      return super.emit(event, ...args);
    } catch (error) {
      if (this.destroyed) throw error;
      this.destroy(error as Error);
      return true;
    }
  }

  /** Node's own iterator destroys a stream at its end, and the answer could then not be written. */
  override async *[Symbol.asyncIterator](): NodeJS.AsyncIterator<Buffer> {
    try {
      yield* this.iterator({ destroyOnReturn: false });
    } finally {
      if (!this.readableEnded) this.destroy();
    }
  }

  override _read(): void {
    this.#channel.resume();
  }

  override _write(chunk: Buffer, _encoding: string, done: Done): void {
    this.#pending = done;
    this.#channel.write(chunk, () => this.#complete());
  }

  override _final(done: Done): void {
    this.#pending = done;
    this.#channel.end(() => this.#complete());
  }

  override _destroy(error: Error | null, done: Done): void {
    // Leaving `for await` early destroys a stream with an AbortError, which names no cause.
    const thrown = error && error.name !== 'AbortError' ? error : undefined;
    this.#complete(error ?? new Error('The stream was destroyed before this was sent'));
    this.#channel.close(thrown, (late) => done(error ?? late));
  }

  #complete(error?: Error): void {
    const done = this.#pending;
    this.#pending = undefined;
    done?.(error);
  }
}
