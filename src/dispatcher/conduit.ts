// One end of a duplex stream, read and written with `await`. Unlike a Node or web stream it never joins
// or copies chunks, and it says when a chunk's memory may be used again.

import { type Deferred, deferred } from '../base/deadlines.js';
import type { MuxlineError } from '../base/errors.js';
import { Fifo } from '../base/queues.js';
import type { Channel } from './channel.js';

export class Conduit {
  readonly #failed = deferred<never>();
  /** Rejects when the stream fails, at either end, and never resolves. */
  readonly failed = this.#failed.promise;
  /** Resolves when both directions have ended and the handler has settled, and never rejects. */
  readonly succeeded: Promise<void>;
  readonly #channel: Channel;
  /** One at most, unless the stream is over. */
  readonly #unread = new Fifo<Uint8Array>();
  #heardEnd = false;
  #reader: Deferred<Uint8Array | undefined> | undefined;
  #writer: Deferred<void> | undefined;
  #ended: Promise<void> | undefined;
  #error: MuxlineError | undefined;

  constructor(channel: Channel) {
    this.#channel = channel;
    this.succeeded = new Promise((resolve) => {
      channel.onSuccess = resolve;
    });
    channel.onFailure = (error) => this.#fail(error);
    channel.readInto({
      write: (chunk) => {
        if (!this.#give(chunk)) this.#unread.push(chunk);
        return false;
      },
      end: () => {
        this.#heardEnd = true;
        this.#give(undefined);
      },
    });
  }

  /** The next bytes, or undefined if the other side has ended. One read at a time. */
  read(): Promise<Uint8Array | undefined> {
    if (this.#error) return Promise.reject(this.#error);
    if (this.#unread.length > 0 || this.#heardEnd) return Promise.resolve(this.#unread.shift());
    const reader = deferred<Uint8Array | undefined>();
    this.#reader = reader;
    this.#channel.resume();
    return reader.promise;
  }

  /** Resolves when the chunk is no longer needed. One write at a time. */
  write(chunk: Uint8Array): Promise<void> {
    return this.#whenTaken((taken) => this.#channel.write(chunk, taken));
  }

  /** Rejects as soon as the stream fails, even while `chunks` has nothing to give. */
  writeAll(chunks: AsyncIterable<Uint8Array>): Promise<void> {
    const copy = async (): Promise<void> => {
      for await (const chunk of chunks) await this.write(chunk);
    };
    return Promise.race([this.failed, copy()]);
  }

  /** Ends this direction. */
  end(): Promise<void> {
    this.#ended ??= this.#whenTaken((taken) => this.#channel.end(taken));
    return this.#ended;
  }

  /** Fails both directions, at both ends. */
  abort(error: MuxlineError): void {
    this.#fail(error);
    this.#channel.close(error, () => {});
  }

  #give(chunk: Uint8Array | undefined): boolean {
    const reader = this.#reader;
    this.#reader = undefined;
    reader?.resolve(chunk);
    return reader !== undefined;
  }

  #whenTaken(start: (taken: () => void) => void): Promise<void> {
    if (this.#error) return Promise.reject(this.#error);
    const writer = deferred();
    this.#writer = writer;
    start(writer.resolve);
    return writer.promise;
  }

  #fail(error: MuxlineError): void {
    this.#error ??= error;
    this.#unread.takeAll();
    this.#reader?.reject(this.#error);
    this.#writer?.reject(this.#error);
    this.#failed.reject(this.#error);
  }
}
