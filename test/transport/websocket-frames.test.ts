import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { connect, listen } from '../../src/index.js';
import { Dice } from '../fuzz/dice.js';
import { webSocketFrames } from '../fuzz/websocket.js';
import { cleanups, closeLater } from '../support/cleanups.js';
import { listening } from '../support/flaky-link.js';
import { MiB, noise, sha256, until } from '../support/streams.js';

test('frames are read as ws reads them, however they are cut up', async () => {
  const ends = new Set();
  for (let seed = 0; seed < 200; seed++) ends.add(await webSocketFrames(new Dice(seed)));
  for (const end of [undefined, 'malformed', 'too large', 'closed with 1005'])
    expect(ends).toContain(end);
});

test('of several pings in one read, the last is answered', async () => {
  const server = closeLater(await listen({ port: 0 }, () => {}));
  const socket = new WebSocket(server.url);
  cleanups.push(() => socket.terminate());
  const [[{ socket: tcp }]] = await Promise.all([once(socket, 'upgrade'), once(socket, 'open')]);
  const pongs = [];
  socket.on('pong', (payload) => pongs.push(String(payload)));
  tcp.cork();
  for (const payload of '123') socket.ping(payload);
  tcp.uncork();
  await until(() => expect(pongs.at(-1)).toBe('3'));
});

test('a socket that someone else reads too is left to ws, and carries the same bytes', async () => {
  let seen = 0;
  const server = createServer().on('upgrade', (_request, socket) =>
    socket.on('data', ({ length }) => {
      seen += length;
    }),
  );
  const port = await listening(server);
  const echo = (client) => client.setDuplexHandler('echo', (stream) => void stream.pipe(stream));
  closeLater(await listen({ server }, echo));
  const bytes = noise(3 * MiB);
  const stream = closeLater(await connect(`127.0.0.1:${port}`)).openStream('echo');
  expect(sha256(await buffer(stream.end(bytes)))).toBe(sha256(bytes));
  expect(seen).toBeGreaterThan(bytes.length);
});
