// Node and web writables, behind one way to fill them and to learn how it went.

import { invalidArgument, type MuxlineError } from '../base/errors.js';
import type { Sink } from '../session/receive/inflow.js';
import type { Destination, NodeWritable } from './types.js';

export interface DestinationListener {
  drained(): void;
  finished(): void;
  /** May be called more than once, and after `finished`. */
  failed(error: unknown): void;
}

/** No method throws: trouble goes to the listener. */
export interface DestinationWriter extends Sink {
  abort(error: MuxlineError): void;
}

export function isDestination(value: unknown): value is Destination {
  const { getWriter, write, end, on } = Object(value);
  return typeof getWriter === 'function' || [write, end, on].every((f) => typeof f === 'function');
}

export function openDestination(
  destination: unknown,
  listener: DestinationListener,
): DestinationWriter {
  if (!isDestination(destination)) {
    throw invalidArgument(`Expected a Node or web writable, not ${typeof destination}`);
  }
  return 'getWriter' in destination
    ? webWriter(destination, listener)
    : nodeWriter(destination, listener);
}

/** Lets go of a writable that no message will fill. */
export function abandon(destination: unknown, error: MuxlineError): void {
  const ignore = (): void => {};
  try {
    openDestination(destination, { drained: ignore, finished: ignore, failed: ignore }).abort(
      error,
    );
  } catch {
    // It is closed or locked already, so there is nothing to release.
  }
}

function nodeWriter(stream: NodeWritable, listener: DestinationListener): DestinationWriter {
  let finished = false;
  stream.on('error', listener.failed);
  if (stream.writable === false || stream.destroyed || stream.writableEnded) {
    throw (
      stream.errored ?? new Error('its writable was ended or destroyed before the message came')
    );
  }
  stream.on('drain', listener.drained);
  stream.on('finish', () => {
    finished = true;
    listener.finished();
  });
  stream.on('close', () => {
    if (!finished) listener.failed(new Error('its writable was destroyed before the end'));
  });
  const attempt = <Result>(step: () => Result): Result | undefined => {
    try {
      return step();
    } catch (error) {
      listener.failed(error);
      return undefined;
    }
  };
  return {
    write: (chunk) => attempt(() => stream.write(chunk)) === true,
    end: () => attempt(() => stream.end()),
    abort: (error) => attempt(() => stream.destroy?.(error)),
  };
}

function webWriter(
  stream: WritableStream<Uint8Array>,
  { drained, finished, failed }: DestinationListener,
): DestinationWriter {
  const writer = stream.getWriter();
  writer.closed.then(finished, failed);
  return {
    joins: true,
    write: (chunk) => {
      // Waiting for each write, and not for `ready`, bounds memory whatever the stream's strategy.
      writer.write(chunk).then(drained, failed);
      return false;
    },
    end: () => writer.close().catch(failed),
    abort: (error) => writer.abort(error).catch(() => {}),
  };
}
