// A collector is a writable or a factory like any other, and works as one anywhere. A dispatcher
// recognises it, and then makes no stream at all.

import type { ByteOps } from '../base/byte-ops.js';
import { keepable } from '../base/chunk-queue.js';
import { MuxlineError } from '../base/errors.js';
import { checkCallback } from './arguments.js';
import type { CollectorCallback, Incoming } from './types.js';

export interface Collector {
  /** `bytes` may be a view of a much larger read. */
  take(bytes: Uint8Array, incoming: Incoming): unknown;
}

const known = new WeakMap<object, Collector>();

export function markAsCollector<Marked extends object>(
  marked: Marked,
  collector: Collector,
): Marked {
  known.set(marked, collector);
  return marked;
}

export function collectorOf(value: unknown): Collector | undefined {
  return known.get(value as object);
}

export function textCollector(ops: ByteOps, callback: CollectorCallback<string>): Collector {
  checkCallback(callback);
  return {
    take: (bytes, incoming) => {
      const text = ops.decode(bytes, 0, bytes.length);
      if (text.includes('\ufffd')) checkUtf8(bytes, incoming.name);
      return callback(text, incoming);
    },
  };
}

export function bytesCollector(ops: ByteOps, callback: CollectorCallback<Uint8Array>): Collector {
  checkCallback(callback);
  return { take: (bytes, incoming) => callback(keepable(ops, bytes), incoming) };
}

export function tooLarge(name: string, maxMessageBytes: number): MuxlineError {
  return new MuxlineError(
    'LIMIT_EXCEEDED',
    `The message to "${name}" is larger than maxMessageBytes (${maxMessageBytes}). ` +
      'Raise that limit at the receiver. A handler of your own can take a stream instead',
  );
}

function checkUtf8(bytes: Uint8Array, name: string): void {
  try {
    new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    throw new MuxlineError(
      'INVALID_ARGUMENT',
      `Handler "${name}" takes text, and the message is not UTF-8. Use a bytes collector`,
    );
  }
}
