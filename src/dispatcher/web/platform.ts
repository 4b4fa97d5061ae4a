import { BlockPool } from '../../base/block-pool.js';
import type { ByteOps } from '../../base/byte-ops.js';
import type { Platform } from '../platform.js';
import { toBytes } from '../source.js';
import { channelPair, type WebDuplex } from './channel-pair.js';
import { webClock } from './clock.js';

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
