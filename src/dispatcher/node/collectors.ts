import type { Writable } from 'node:stream';
import { bytesCollector, textCollector } from '../collector.js';
import { collectorFactory, collectorWritable } from '../platform.js';
import type { CollectorCallback, Incoming } from '../types.js';
import { nodePlatform } from './platform.js';

/** A writable that calls `callback` once, with the whole text. */
export function stringCollector(callback: CollectorCallback<string>): Writable {
  return collectorWritable(nodePlatform, textCollector(nodePlatform.ops, callback));
}

/** A handler that calls `callback` with the whole text of each message, in the order sent. */
export function stringCollectorGenerator(
  callback: CollectorCallback<string>,
): (incoming?: Incoming) => Writable {
  return collectorFactory(nodePlatform, textCollector(nodePlatform.ops, callback));
}

/** A handler that calls `callback` with all the bytes of each message, in the order sent. */
export function bytesCollectorGenerator(
  callback: CollectorCallback<Uint8Array>,
): (incoming?: Incoming) => Writable {
  return collectorFactory(nodePlatform, bytesCollector(nodePlatform.ops, callback));
}
