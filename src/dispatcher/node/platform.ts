import { Buffer } from 'node:buffer';
import { performance } from 'node:perf_hooks';
import { type Duplex, Writable } from 'node:stream';
import timers from 'node:timers';
import { markAsUntransferable } from 'node:worker_threads';
import { BlockPool } from '../../base/block-pool.js';
import type { ByteOps } from '../../base/byte-ops.js';
import type { Clock } from '../../base/clock.js';
import { bytesCollector, textCollector } from '../collector.js';
import { collectorFactory, collectorWritable, type Platform } from '../platform.js';
import { adaptSources } from '../source.js';
import type { CollectorCallback, Incoming } from '../types.js';
import { allocate, primeAllocator, sweepBuffers } from './allocator.js';
import { ChannelDuplex } from './channel-duplex.js';
import { readableSteps } from './readable-steps.js';

// Taken now, and not from the globals: a test's fake timers must not stop a real connection.
const { setImmediate, setTimeout, clearTimeout } = timers;
const { nextTick } = process;
const resolved = Promise.resolve();

const clock: Clock = {
  now: () => performance.now(),
  // A tick that is queued from a microtask runs when all microtasks have.
  afterTick: (task) => void resolved.then(() => nextTick(task)),
  afterIo: (task) => void setImmediate(task),
  after: (delayMs, task, background) => {
    const timer = setTimeout(task, delayMs);
    if (background) timer.unref();
    return () => clearTimeout(timer);
  },
};

function asBuffer(bytes: Uint8Array): Buffer {
  return bytes instanceof Buffer
    ? bytes
    : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

const ops: ByteOps = {
  alloc: allocate,
  share: ({ buffer }) => markAsUntransferable(buffer),
  byteLength: (text) => Buffer.byteLength(text),
  encodeInto: (text, target, offset) => asBuffer(target).write(text, offset),
  decode: (bytes, start, end) => asBuffer(bytes).toString('utf8', start, end),
};

adaptSources(readableSteps);

export const nodePlatform: Platform<Duplex, Writable> = {
  clock,
  ops,
  blocks: new BlockPool(ops),
  expectBulk: primeAllocator,
  moved: sweepBuffers,
  duplex: (channel) => new ChannelDuplex(channel),
  writable: (inside) =>
    new Writable({
      write(chunk: Buffer, _encoding, done) {
        try {
          inside.write(chunk);
        } catch (error) {
          return done(error as Error);
        }
        done();
      },
      final(done) {
        inside.end().then(() => done(), done);
      },
    }),
};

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
