import { once } from 'node:events';
import { WebSocket } from 'ws';
import { nodePlatform } from '../../src/dispatcher/node/platform.js';
import { FrameReader } from '../../src/wire/frame-reader.js';
import { FrameWriter } from '../../src/wire/frame-writer.js';
import { cleanups } from './cleanups.js';
import { HELLO, helloBytes } from './spec.js';
import { MiB, until } from './streams.js';

/** A client that sends exactly what a test tells it to, and acknowledges nothing. */
export async function rawClient(url: string, framing = 'length', hello = {}) {
  const { ops, blocks } = nodePlatform;
  const socket = new WebSocket(url).on('error', () => {});
  cleanups.push(() => socket.terminate());
  const closed = new Promise((resolve) => socket.once('close', resolve));
  await once(socket, 'open');
  const frames = [];
  const reader = new FrameReader(framing, 4 * MiB, ops, (frame) => frames.push(frame));
  const answered = new Promise<Buffer>((resolve) =>
    socket.once('message', (bytes: Buffer) => {
      socket.on('message', (more: Buffer) => reader.push(more));
      resolve(bytes);
    }),
  );
  socket.send(helloBytes({ ...HELLO, framing, ...hello }));
  return {
    socket,
    frames,
    closed,
    hello: JSON.parse((await answered).subarray(6).toString()),
    send(...outgoing) {
      const writer = new FrameWriter(framing, ops, blocks);
      for (const frame of outgoing) writer.write({ meta: '', priority: 'normal', ...frame });
      socket.send(writer.take().bytes);
    },
    next: (type) => until(() => frames.find((frame) => frame.type === type) ?? missing(type)),
  };
}

function missing(type): never {
  throw new Error(`No ${type} frame has come`);
}
