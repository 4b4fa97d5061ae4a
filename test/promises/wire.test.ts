// Today's hub must serve each release's peer, and today's peer work with each one's hub. A recording is
// made only where there is none, and is never made again: for something new, add a tour.
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { afterEach, beforeEach, describe, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { createHub, join } from '../../src/index.js';
import { cleanups, closeLater } from '../support/cleanups.js';
import { listening } from '../support/flaky-link.js';
import { notes } from './notes.js';
import { play, recorder } from './playback.js';
import { hubOptions, TOURS, tour } from './tour.js';

// A peer repeats the id and the times that its hub gave it.
vi.mock('node:crypto', async (original) => ({
  ...(await original()),
  randomUUID: () => '00000000-0000-4000-8000-000000000000',
}));
beforeEach(() => void vi.spyOn(Date, 'now').mockReturnValue(1.8e12));
afterEach(() => void vi.restoreAllMocks());

async function toHub(services = []) {
  const hub = closeLater(
    await createHub({
      port: 0,
      closeTimeoutMs: 0,
      ...hubOptions(),
      services: [notes, ...services],
    }),
  );
  const socket = new WebSocket(hub.url);
  await once(socket, 'open');
  return socket;
}

/** Has a peer take the tour, and `serve` be its hub. */
async function withPeer(name, framing, serve) {
  const server = createServer();
  const served = new Promise((resolve) =>
    new WebSocketServer({ server }).on('connection', (socket) => {
      cleanups.push(() => socket.terminate());
      resolve(serve(socket));
    }),
  );
  const options = { name: 'tourist', token: 'secret', framing, rejoin: false, services: [notes] };
  const url = `127.0.0.1:${await listening(server)}`;
  await Promise.all([served, join(url, options).then((peer) => tour(name, closeLater(peer)))]);
}

async function record(name, framing) {
  const lines = [];
  const hub = await toHub();
  await withPeer(name, framing, (peer) => {
    for (const [side, from, to] of [
      ['peer', peer, hub],
      ['hub', hub, peer],
    ]) {
      from.on('message', recorder(framing, side, lines)).on('message', (bytes) => to.send(bytes));
      from.on('close', () => to.close());
    }
    return once(peer, 'close');
  });
  return `${lines.join('\n')}\n`;
}

describe.each(['end-sequence', 'length'])('%s', (framing) => {
  const recordingOf = async (name) => {
    const path = new URL(`recorded/${name}.${framing}.txt`, import.meta.url);
    if (process.env.RECORD && !existsSync(path)) writeFileSync(path, await record(name, framing));
    return readFileSync(path, 'utf8');
  };

  test.each(TOURS)('the hub serves a recorded peer: %s', async (name) => {
    await play(await recordingOf(name), framing, 'peer', await toHub());
  });

  test('a hub with a further scope serves a recorded peer', async () => {
    const hub = await toHub([{ name: 'later', scopes: ['later:use'] }]);
    await play(await recordingOf('control'), framing, 'peer', hub);
  });

  test.each(TOURS)('the peer works with a recorded hub: %s', async (name) => {
    const recording = await recordingOf(name);
    await withPeer(name, framing, (socket) => play(recording, framing, 'hub', socket));
  });
});
