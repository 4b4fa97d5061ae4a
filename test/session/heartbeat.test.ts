import { connect as connectTcp, createServer } from 'node:net';
import { expect, test } from 'vitest';
import { Relay } from '../../bench/relay.js';
import { stringCollectorGenerator } from '../../src/index.js';
import { cleanups } from '../support/cleanups.js';
import { FlakyLink, listening, nextEvent } from '../support/flaky-link.js';
import { socketPair } from '../support/pairs.js';
import { Connection, World } from '../support/simulation.js';
import { expectError, hashing, noise, sha256, until } from '../support/streams.js';

const SHAPE = { megabits: 8, roundTripMs: 40 };

function simulated(options = {}) {
  const world = new World(SHAPE);
  const connection = new Connection(world, options);
  const lostAt = {};
  for (const side of ['client', 'server']) {
    connection[side].session.watchers.push({ disconnected: () => (lostAt[side] = world.now) });
  }
  return { world, connection, lostAt };
}

test.each([0, 1234, 4999, 7500, 12_000])(
  'both sides notice a link that goes silent at %d ms within 15 to 20 s of the last byte',
  (atMs) => {
    const { world, connection, lostAt } = simulated();
    connection.stream();
    world.run(atMs);
    connection.client.stalledUntil = connection.server.stalledUntil = 1e9;
    world.run(60_000);
    for (const side of ['client', 'server']) {
      expect(lostAt[side] - atMs).toBeGreaterThan(14_800);
      expect(lostAt[side] - atMs).toBeLessThanOrEqual(20_000);
    }
  },
);

test('a side whose timers fire once a minute stays connected, idle or sending', () => {
  const { world, connection, lostAt } = simulated({ shortestTimerMs: 60_000 });
  world.run(600_000);
  const streams = [connection.stream(), connection.stream(connection.server)];
  world.run(10_000);
  expect(Math.min(...world.measure(70_000, streams).shares)).toBeGreaterThan(0.6);
  expect(lostAt).toEqual({});
});

test('a silent link is noticed on both sides of a real socket, and replaced', async () => {
  const link = new FlakyLink();
  const { client, server } = await socketPair({ heartbeatMs: 50 }, link.route);
  const noticed = [nextEvent(client, 'disconnect'), nextEvent(server, 'disconnect')];
  link.down = true;
  link.current.silence();
  for (const each of noticed) await expectError(each, 'CONNECTION_LOST', /nothing came .* 150 ms/);
  link.down = false;
  await nextEvent(client, 'resume');
});

test('20 MB over 1 MB/s with a short heartbeat causes no disconnect', {
  tags: 'long',
}, async () => {
  const relay = new Relay(SHAPE);
  cleanups.push(() => relay.close());
  const { client, server } = await socketPair(
    { heartbeatMs: 500, resume: false },
    async ({ port }) => `127.0.0.1:${await relay.route(port)}`,
  );
  const [bytes, sink] = [noise(20e6), hashing()];
  server.setHandler('sink', sink);
  await client.sendStream('sink', bytes);
  expect(sink.digest()).toBe(sha256(bytes));
});

test('the heartbeat keeps open a proxy that cuts idle links', { tags: 'long' }, async () => {
  let reads = 0;
  const { client, server } = await socketPair({ heartbeatMs: 200, resume: false }, async (far) => {
    const proxy = createServer((near) => {
      const onward = connectTcp(far.port, '127.0.0.1').on('error', () => {});
      near.pipe(onward).pipe(near);
      near.on('close', () => onward.destroy());
      // As with nginx, only what the server sends counts.
      const idle = setTimeout(() => near.destroy(), 1200);
      onward.on('data', () => idle.refresh() && reads++).on('close', () => clearTimeout(idle));
    });
    return `127.0.0.1:${await listening(proxy)}`;
  });
  await until(() => expect(reads).toBeGreaterThan(20));
  server.setHandler(
    'ok',
    stringCollectorGenerator(() => {}),
  );
  await client.sendString('ok', '');
});
