import { createHash } from 'node:crypto';
import { PassThrough, type Readable, Writable } from 'node:stream';
import { nodePlatform } from '../../dispatcher/node/platform.js';
import type { PeerPlatform } from '../peer.js';

/** A write takes a round trip, so those that wait for it go together, up to about this much. */
const WRITE_BEHIND_BYTES = 1024 * 1024;

export const nodePeer: PeerPlatform<Readable, Writable> = {
  clock: nodePlatform.clock,
  ops: nodePlatform.ops,
  hash: () => createHash('sha256'),
  pipe: () => {
    const stream = new PassThrough().on('error', () => {});
    return { readable: stream, writable: stream };
  },
  sink: (write, end) =>
    new Writable({
      highWaterMark: WRITE_BEHIND_BYTES,
      writev: (chunks, done) =>
        void write(Buffer.concat(chunks.map(({ chunk }) => chunk))).then(() => done(), done),
      final: (done) => void end().then(() => done(), done),
    }).on('error', () => {}),
  disk: async () => (await import('../../services/files/node/disk.js')).disk,
};
