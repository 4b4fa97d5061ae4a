import { BlockPool } from '../../base/block-pool.js';
import type { ByteOps } from '../../base/byte-ops.js';
import type { Clock } from '../../base/clock.js';
import { bytesCollector, textCollector } from '../collector.js';
import { collectorFactory, collectorWritable, type Platform } from '../platform.js';
import { toBytes } from '../source.js';
import type { CollectorCallback, Incoming } from '../types.js';
import { channelPair, type WebDuplex } from './channel-pair.js';

const waiting: (() => void)[] = [];
let channel: MessageChannel | undefined;

/** A message to ourselves is a task of its own that, unlike a timer, no background tab delays. */
function afterIo(task: () => void): void {
  channel ??= new MessageChannel();
  const { port1, port2 } = channel;
  port1.onmessage ??= () => {
    const next = waiting.shift();
    // Outside a browser, a port with a listener keeps the process alive.
    if (waiting.length === 0) port1.onmessage = null;
    next?.();
  };
  waiting.push(task);
  port2.postMessage(0);
}

const webClock: Clock = {
  now: () => performance.now(),
  // There is no hook for the end of the microtasks, so this lets those already queued go first.
  afterTick: (task) => queueMicrotask(() => queueMicrotask(task)),
  afterIo,
  after: (delayMs, task) => {
    const timer = setTimeout(task, delayMs);
    return () => clearTimeout(timer);
  },
};

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

const ops: ByteOps = {
  alloc: (size) => new Uint8Array(size),
  byteLength: (text) => (/[\u0080-\uffff]/.test(text) ? encoder.encode(text) : text).length,
  encodeInto: (text, target, offset) => encoder.encodeInto(text, target.subarray(offset)).written,
  decode: (bytes, start, end) => decoder.decode(bytes.subarray(start, end)),
};

export const webPlatform: Platform<WebDuplex, WritableStream<Uint8Array>> = {
  clock: webClock,
  ops,
  blocks: new BlockPool(ops),
  duplex: channelPair,
  writable: (inside) =>
    new WritableStream({
      write: (chunk) => inside.write(toBytes(chunk)),
      close: () => inside.end(),
    }),
};

/** A writable that calls `callback` once, with the whole text. */
export function stringCollector(callback: CollectorCallback<string>): WritableStream<Uint8Array> {
  return collectorWritable(webPlatform, textCollector(webPlatform.ops, callback));
}

/** A handler that calls `callback` with the whole text of each message, in the order sent. */
export function stringCollectorGenerator(
  callback: CollectorCallback<string>,
): (incoming?: Incoming) => WritableStream<Uint8Array> {
  return collectorFactory(webPlatform, textCollector(webPlatform.ops, callback));
}

/** A handler that calls `callback` with all the bytes of each message, in the order sent. */
export function bytesCollectorGenerator(
  callback: CollectorCallback<Uint8Array>,
): (incoming?: Incoming) => WritableStream<Uint8Array> {
  return collectorFactory(webPlatform, bytesCollector(webPlatform.ops, callback));
}
