import { createServer, connect as dial } from 'node:net';
import { expect, test } from 'vitest';
import { liveMemory } from '../../bench/live-memory.js';
import { Link } from '../../src/session/link.js';
import { cleanups } from '../support/cleanups.js';
import { listening, nextEvent } from '../support/flaky-link.js';
import { startHub } from '../support/hubs.js';
import { until } from '../support/streams.js';

test('no carrier stays in memory after a resume', async () => {
  const { flakyPeer } = await startHub();
  const { link, peer } = await flakyPeer();
  const [carriers, { attach }] = [[], Link.prototype];
  Link.prototype.attach = function (greeted) {
    carriers.push(new WeakRef(greeted.carrier));
    attach.call(this, greeted);
  };
  cleanups.push(() => Object.assign(Link.prototype, { attach }));
  for (let cuts = 0; cuts < 20; cuts++) {
    link.current.cut();
    await nextEvent(peer, 'resume');
    await peer.about();
  }
  await liveMemory();
  // Each side's present one, and at most the one before.
  expect(carriers.filter((each) => each.deref()).length).toBeLessThanOrEqual(4);
});

test('the oldest try to resume keeps its place at a server that is slow to take it', async () => {
  const { hub, peer } = await startHub();
  const queue = [];
  const take = (near) => {
    const far = dial(hub.port, '127.0.0.1').on('error', () => {});
    near
      .on('close', () => far.destroy())
      .pipe(far)
      .pipe(near);
  };
  const port = await listening(createServer((near) => queue.push(near.on('error', () => {}))));
  cleanups.unshift(() => queue.map((socket) => socket.destroy()));
  const joining = peer('peer', { handshakeTimeoutMs: 1000 }, `127.0.0.1:${port}`);
  await until(() => take(queue[0] ?? expect.fail()));
  const joined = await joining;
  queue[0].destroy();
  await until(() => expect(queue.length).toBeGreaterThan(2));
  take(queue[1]);
  await nextEvent(joined, 'resume');
});
