import type { MuxlineError } from '../../base/errors.js';
import type { Channel } from '../channel.js';
import { toBytes } from '../source.js';
import type { Chunk } from '../types.js';

const READ_AHEAD_BYTES = 64 * 1024;

/** Both directions of a stream. Each ends on its own; cancelling or aborting either fails both. */
export interface WebDuplex {
  /** What the other side writes. */
  readonly readable: ReadableStream<Uint8Array>;
  /** Closing it ends this direction alone. */
  readonly writable: WritableStream<Chunk>;
  /** Resolves when the stream is over and its handler has settled, and rejects if it failed. */
  readonly closed: Promise<void>;
}

export function channelPair(channel: Channel): WebDuplex {
  let reading!: ReadableStreamDefaultController<Uint8Array>;
  let writing!: WritableStreamDefaultController;
  /** Fails the write or the end under way, for which an aborted stream would wait for ever. */
  let interrupt: ((error: MuxlineError) => void) | undefined;
  const step = (start: (done: () => void) => void): Promise<void> =>
    new Promise((resolve, reject) => {
      interrupt = reject;
      start(resolve);
    });
  const giveUp = (reason: unknown): void => channel.close(reason, () => {});

  const readable = new ReadableStream<Uint8Array>(
    {
      start: (controller) => {
        reading = controller;
      },
      pull: () => channel.resume(),
      cancel: giveUp,
    },
    { highWaterMark: READ_AHEAD_BYTES, size: (chunk) => chunk.length },
  );
  const writable = new WritableStream<Chunk>({
    start: (controller) => {
      writing = controller;
      controller.signal.onabort = () => giveUp(controller.signal.reason);
    },
    write: (chunk) =>
      step((done) => channel.write(toBytes(chunk), done)).catch((error) => {
        giveUp(error);
        throw error;
      }),
    close: () => step((done) => channel.end(done)),
  });
  const closed = new Promise<void>((resolve, reject) => {
    channel.onSuccess = resolve;
    channel.onFailure = (error) => {
      reading.error(error);
      writing.error(error);
      interrupt?.(error);
      reject(error);
    };
  });
  closed.catch(() => {});
  channel.readInto({
    joins: true,
    write: (chunk) => {
      reading.enqueue(chunk);
      return (reading.desiredSize ?? 0) > 0;
    },
    end: () => reading.close(),
  });
  return { readable, writable, closed };
}
