// Whatever NATS loses is repaired, or else those whom it concerns are told.
import { createServer } from 'node:net';
import { expect, test, vi } from 'vitest';
import { Connection } from '../../../src/cluster/connection.js';
import { sh } from '../../support/apps.js';
import { cleanups } from '../../support/cleanups.js';
import { listening } from '../../support/flaky-link.js';
import { texts } from '../../support/hubs.js';
import {
  dice,
  expectError,
  expectFailure,
  MiB,
  never,
  noise,
  sha256,
  until,
} from '../../support/streams.js';
import { groupOf, healthOf, labels } from './group.js';

const numbers = (count) => Array.from({ length: count }, (_, n) => String(n));
const linked = (peer, count) =>
  until(async () =>
    expect((await peer.control.hubs()).filter(({ connected }) => connected)).toHaveLength(count),
  );

test('messages that NATS drops or repeats are repaired', async () => {
  const { peer } = await groupOf(['a', 'b'], () => ({ nats: { lostAfterMs: 9000 } }));
  const [one, other] = [await peer('a'), await peer('b')];
  const subscription = await other.subscribe('n');
  let [runs, faults] = [0, 0];
  await other.respond('job', (request) => (request.meta ? request.bytes : String(runs++)));
  const [roll, { publish }] = [dice(7), Connection.prototype];
  const spy = vi.spyOn(Connection.prototype, 'publish').mockImplementation(function (...message) {
    const copies = roll(60) === 0 ? 2 * (faults++ % 2) : 1;
    for (let copy = 0; copy < copies; copy++) publish.apply(this, message);
  });
  cleanups.push(() => spy.mockRestore());
  for (const text of numbers(300)) {
    const [reply] = await Promise.all([one.request('job'), one.publish('n', text)]);
    expect(reply.text()).toBe(text);
  }
  expect(sha256((await one.request('job', noise(8 * MiB), { meta: 1 })).bytes)).toBe(
    sha256(noise(8 * MiB)),
  );
  expect(await texts(subscription, 300)).toEqual(numbers(300));
  expect(faults).toBeGreaterThan(15);
});

test('a short outage loses nothing, and holds up no hub with its own peers', async () => {
  const { nats, hubs, peer } = await groupOf(['a', 'b'], () => ({ nats: { lostAfterMs: 60_000 } }));
  const [one, near, far] = [await peer('a'), await peer('a'), await peer('b')];
  const before = await far.subscribe('n');
  await far.respond('far', () => 'there');
  await nats.close();
  await until(async () =>
    expect([await healthOf(hubs.a), await healthOf(hubs.b)]).toEqual(
      Array(2).fill('200 degraded: NATS is unreachable'),
    ),
  );
  const waiting = [one.request('far'), one.publish('n', 'held')];

  await near.respond('near', () => 'here');
  const [local, tooLate, unconcerned] = [
    await near.subscribe('own'),
    await far.subscribe('own'),
    await far.subscribe('quiet'),
  ];
  const publisher = await one.publisher('own');
  await publisher.send('at home');
  await publisher.end();
  expect([(await one.request('near')).text(), await texts(local)]).toEqual(['here', ['at home']]);

  await nats.start();
  expect((await Promise.all(waiting))[0].text()).toBe('there');
  expect([await texts(before, 1), await healthOf(hubs.a)]).toEqual([['held'], '200 ok']);
  await expectFailure(tooLate.next(), 'MESSAGES_LOST', 'hub "a"');
  await one.publish('quiet', 'in time');
  expect(await texts(unconcerned, 1)).toEqual(['in time']);
});

test('after a long outage, just those who missed something are failed, and the group recovers', async () => {
  const apps = [{ name: 'Wait', command: sh('sleep 60') }];
  const { nats, peer } = await groupOf(['a', 'b'], () => ({ apps, nats: { lostAfterMs: 3000 } }));
  const [one, far] = [await peer('a', 'one'), await peer('b', 'far')];
  const [unconfirmed, meanwhile, open, untouched] = await Promise.all(
    ['early', 'late/*', 'open', 'untouched'].map((topic) => far.subscribe(topic)),
  );
  const complaint = vi.spyOn(console, 'error').mockImplementation(() => {});
  cleanups.push(() => complaint.mockRestore());
  const [bus, commands] = [await far.bus.onMessage(() => {}), []];
  await far.control.onCommand((command) => commands.push(command.text()));
  await far.respond('stuck', () => never);
  await far.respond('job', () => 'done');
  await one.publisher('open');
  const [shared, local] = [await far.subscribe('shared'), await far.publisher('shared')];
  await one.publisher('shared');
  const overlapping = await far.subscribe('late/1');
  await one.publish('untouched', 'before');
  const app = await one.apps.start('b/Wait');
  const stuck = one.request('stuck');
  await one.request('job');

  await nats.close();
  await one.publish('early', 'never confirmed');
  await expectFailure(stuck, 'PEER_LOST', 'hub "b"');
  await expectFailure(open.next(), 'PEER_LOST', 'hub "a"');
  await expectFailure(app.waitFor(), 'PEER_LOST', 'hub "b"');
  expect(labels(await one.control.peers())).toEqual(['a/one']);
  await local.end();
  await expectFailure(shared.next(), 'PEER_LOST', 'hub "a"');
  await one.publish('late/1', 'to nobody');
  await one.bus.send({ to: 'nobody' });
  expect(await one.control.send('to nobody')).toBe(0);

  await nats.start();
  await linked(one, 2);
  await one.publish('late/1', 'after the gap');
  for (const each of [unconfirmed, meanwhile, overlapping])
    await expectFailure(each.next(), 'MESSAGES_LOST');
  await expectError(bus.closed, 'MESSAGES_LOST');
  await one.publish('untouched', 'after');
  expect(await texts(untouched, 2)).toEqual(['before', 'after']);
  expect([(await one.request('job')).text(), await one.control.send('hello')]).toEqual(['done', 1]);
  expect(labels(await one.control.peers())).toEqual(['a/one', 'b/far']);
  await far.close({ timeoutMs: 0 });
});

test('hubs that start without NATS serve, and meet when it comes', async () => {
  const { nats, start, peer } = await groupOf([]);
  await nats.close();
  expect(await healthOf(await start('a'))).toBe('200 degraded: NATS is unreachable');
  await start('b');
  const [one, other] = [await peer('a'), await peer('b')];
  const subscription = await other.subscribe('n');
  await other.respond('job', () => 'done');
  await one.publish('n', 'before they met');
  await nats.start();
  expect((await one.request('job', '', { wait: true })).text()).toBe('done');
  await expectFailure(subscription.next(), 'MESSAGES_LOST');
});

test('of two hubs that took one name while apart, the older keeps it until it stops', async () => {
  const { nats, start, peer } = await groupOf([], () => ({ nats: { lostAfterMs: 3000 } }));
  await nats.close();
  const [older, , younger] = [await start('twin'), await start('b'), await start('twin')];
  const [watcher, first, second] = [
    await peer('b', 'w'),
    await older.join({ name: 'first' }),
    await younger.join({ name: 'second' }),
  ];
  await nats.start();
  await until(async () => expect(await healthOf(younger)).toContain('called "twin"'));
  const listed = (name) =>
    until(async () =>
      expect(labels(await watcher.control.peers())).toEqual(['b/w', `twin/${name}`]),
    );
  await listed(first.name);
  await older.close();
  await listed(second.name);
  expect(await healthOf(younger)).toBe('200 ok');
});

test('a server that accepts and never answers is left no socket', async () => {
  const sockets = [];
  const port = await listening(createServer((socket) => sockets.push(socket.resume())));
  const { start } = await groupOf([]);
  await (await start('a', { nats: { servers: `127.0.0.1:${port}` } })).close();
  await until(() => expect(sockets.map(({ closed }) => closed)).toEqual([true]));
});
