// One end of a duplex stream, read and written with `await`. Unlike a Node or web stream it never joins
// or copies chunks, and it says when a chunk's memory may be used again.

import type { MuxlineError } from '../base/errors.js';
import { Fifo } from '../base/queues.js';
import type { Channel } from './channel.js';

interface Waiter<Value> {
  resolve(value: Value): void;
  reject(error: MuxlineError): void;
}

export class Conduit {
  /** Rejects when the stream fails, at either end, and never resolves. */
  readonly failed: Promise<never>;
  readonly #channel: Channel;
  /** One at most, unless the stream is over. */
  readonly #unread = new Fifo<Uint8Array>();
  #heardEnd = false;
  #reader: Waiter<Uint8Array | undefined> | undefined;
  #writer: Waiter<void> | undefined;
  #ended: Promise<void> | undefined;
  #error: MuxlineError | undefined;
  #reject!: (error: MuxlineError) => void;

  constructor(channel: Channel) {
    this.#channel = channel;
    this.failed = new Promise((_resolve, reject) => {
      this.#reject = reject;
    });
    this.failed.catch(() => {});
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
    return new Promise((resolve, reject) => {
      this.#reader = { resolve, reject };
      this.#channel.resume();
    });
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
    return new Promise((resolve, reject) => {
      this.#writer = { resolve, reject };
      start(resolve);
    });
  }

  #fail(error: MuxlineError): void {
    this.#error ??= error;
    this.#unread.takeAll();
    this.#reader?.reject(this.#error);
    this.#writer?.reject(this.#error);
    this.#reject(this.#error);
  }
}
