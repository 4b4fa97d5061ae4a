// From a call to an outgoing message, and from that message's result to the call's promise.

import { canceledBy, whenAborted } from '../base/abort.js';
import { type ByteOps, copyOf, encodeText } from '../base/byte-ops.js';
import type { Clock } from '../base/clock.js';
import { coded, invalidArgument, MuxlineError } from '../base/errors.js';
import {
  COPIED_SEND_BYTES,
  inRange,
  MAX_META_BYTES,
  MAX_NAME_BYTES,
  SMALL_MESSAGE_BYTES,
} from '../base/limits.js';
import { type Envelope, Outgoing } from '../session/send/lane.js';
import { Outflow } from '../session/send/outflow.js';
import type { Session } from '../session/session.js';
import { PRIORITIES } from '../wire/frames.js';
import { metaJson } from './arguments.js';
import { openSource, type SourceReader, toBytes } from './source.js';
import type { SendOptions, Source, StreamOptions } from './types.js';

type Settle = (error?: MuxlineError) => void;

export class Sender {
  /** Most sends repeat the last one's name and have no options, and so can share its envelope. */
  #plain: Envelope | undefined;

  constructor(readonly session: Session) {}

  sendString(name: string, text: string, options: SendOptions): Promise<void> {
    return asPromise((settle) => {
      if (typeof text !== 'string') throw invalidArgument(`Expected a string, not ${typeof text}`);
      this.sendWhole(name, text, options, settle);
    });
  }

  sendBytes(name: string, bytes: Uint8Array, options: SendOptions): Promise<void> {
    return asPromise((settle) => this.sendWhole(name, toBytes(bytes), options, settle));
  }

  /** Throws if the name or the options are not valid. Any other failure goes to `settle`. */
  sendWhole(
    name: string,
    given: Uint8Array | string,
    options: SendOptions,
    settle: Settle,
  ): Outgoing {
    const { ops } = this.session;
    const isText = typeof given === 'string';
    const size = isText ? ops.byteLength(given) : given.length;
    const small = size <= SMALL_MESSAGE_BYTES;
    const own = isText || size <= COPIED_SEND_BYTES;
    const message = new Outgoing(this.envelope(name, options), small ? 'small' : 'ordered', size);
    const payload = isText || !own ? given : copyOf(ops, given);
    if (small) {
      message.payload = payload;
    } else {
      message.outflow = new Outflow(this.session, message.envelope.priority);
      message.outflow.write(typeof payload === 'string' ? encodeText(ops, payload) : payload);
      message.outflow.end();
    }
    this.submit(message, own ? size : 0, options, settle);
    return message;
  }

  sendStream(name: string, source: Source, options: StreamOptions): Promise<void> {
    return asPromise((settle) => {
      let message: Outgoing | undefined;
      const fail = (thrown: unknown): void => {
        const error = coded(thrown, 'CANCELED', `The source for "${name}" failed`);
        if (message) this.session.outbox.cancel(message, error);
      };
      const reader = openSource(source, fail);
      try {
        const size = options.size ?? reader.size;
        inRange('size', size, [0, 0, Number.MAX_SAFE_INTEGER - 1]);
        message = new Outgoing(this.envelope(name, options), 'stream', size);
        const outflow = new Outflow(this.session, message.envelope.priority);
        message.outflow = outflow;
        // The source is first read when the stream opens, so a queued one holds no memory.
        outflow.onDrain = pump(reader, outflow, size, this.session.clock, fail);
        this.submit(message, 0, options, (error) => {
          reader.release(error);
          settle(error);
        });
      } catch (error) {
        reader.release();
        throw error;
      }
    });
  }

  envelope(name: string, { meta, priority = 'normal' }: SendOptions): Envelope {
    const plain = meta === undefined && priority === 'normal';
    if (plain && this.#plain && this.#plain.name === name) return this.#plain;
    if (!PRIORITIES.includes(priority)) {
      throw invalidArgument(`priority must be high, normal or low, not ${String(priority)}`);
    }
    const { ops } = this.session;
    const json = meta === undefined ? '' : metaJson(meta);
    const metaBytes = ops.byteLength(json);
    if (metaBytes > MAX_META_BYTES) {
      const message = `meta takes ${metaBytes} bytes and the limit is ${MAX_META_BYTES}`;
      throw new MuxlineError('LIMIT_EXCEEDED', `${message}. Send it as the payload`);
    }
    const envelope = { name, meta: json, priority, headerBytes: checkName(ops, name) + metaBytes };
    if (plain) this.#plain = envelope;
    return envelope;
  }

  /** Queues a message. `settle` is called exactly once, with a refusal too. */
  submit(message: Outgoing, ownBytes: number, options: SendOptions, settle: Settle): void {
    const { signal, onProgress } = options;
    message.onSettled = settle;
    try {
      if (signal?.aborted) throw canceledBy(signal);
      if (onProgress) this.#reportProgress(message, onProgress);
      if (signal) this.#cancelOn(message, signal);
      message.waits = options.waitForRoom === true;
      this.session.send(message, ownBytes);
    } catch (error) {
      message.settle(coded(error, 'INVALID_ARGUMENT', 'The options are not valid'));
    }
  }

  #cancelOn(message: Outgoing, signal: AbortSignal): void {
    const settle = message.onSettled as Settle;
    const stop = whenAborted(signal, () => this.session.outbox.cancel(message, canceledBy(signal)));
    message.onSettled = (error) => {
      stop();
      settle(error);
    };
  }

  #reportProgress(message: Outgoing, onProgress: NonNullable<SendOptions['onProgress']>): void {
    const { outflow, size: total } = message;
    const settle = message.onSettled as Settle;
    const failure = (error: unknown): MuxlineError => coded(error, 'CANCELED', 'onProgress threw');
    const cancel = (error: MuxlineError): void => this.session.outbox.cancel(message, error);
    let reported = -1;
    const report = (bytes: number): MuxlineError | undefined => {
      try {
        const result: unknown = bytes > reported && onProgress({ bytes, total });
        if (result instanceof Promise) result.catch((error) => cancel(failure(error)));
        reported = bytes;
        return undefined;
      } catch (error) {
        return failure(error);
      }
    };
    if (outflow) {
      outflow.onArrived = () => {
        const error = report(outflow.arrivedBytes);
        if (error) cancel(error);
      };
    }
    message.onSettled = (error) => settle(error ?? report(total ?? outflow?.sentBytes ?? 0));
  }
}

/** Returns the name's size in UTF-8. */
export function checkName(ops: ByteOps, name: string): number {
  const size = typeof name === 'string' ? ops.byteLength(name) : 0;
  if (size > 0 && size <= MAX_NAME_BYTES) return size;
  throw invalidArgument(`A handler name must be a string of 1 to ${MAX_NAME_BYTES} bytes`);
}

/** Returns the function that moves chunks until the stream is full or the source ends. */
function pump(
  reader: SourceReader,
  outflow: Outflow,
  size: number | undefined,
  clock: Clock,
  fail: (thrown: unknown) => void,
): () => void {
  let total = 0;
  const wrongSize = (found: string): MuxlineError =>
    invalidArgument(`The source has ${found} bytes, and its size was given as ${size}`);
  const run = async (): Promise<void> => {
    for (let chunk = await reader.read(); chunk; chunk = await reader.read()) {
      total += chunk.length;
      if (size !== undefined && total > size) throw wrongSize(`at least ${total}`);
      if (!outflow.write(chunk)) return;
      // Empty chunks never fill the stream, so a source of them would never let anything else run.
      if (chunk.length === 0) await new Promise<void>((resolve) => clock.afterIo(resolve));
    }
    if (size !== undefined && total < size) throw wrongSize(`${total}`);
    outflow.end();
  };
  return () => void run().catch(fail);
}

/** A promise whose rejection never counts as unhandled: a send need not be awaited. */
function asPromise(start: (settle: Settle) => void): Promise<void> {
  let resolve!: () => void;
  let reject!: (error: MuxlineError) => void;
  const promise = new Promise<void>((yes, no) => {
    resolve = yes;
    reject = no;
  });
  const settle: Settle = (error) => {
    if (!error) return resolve();
    promise.catch(() => {});
    reject(error);
  };
  try {
    start(settle);
  } catch (error) {
    settle(coded(error, 'INVALID_ARGUMENT', 'The message cannot be sent'));
  }
  return promise;
}
