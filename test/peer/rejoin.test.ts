import { expect, test } from 'vitest';
import { join, stringCollectorGenerator } from '../../src/index.js';
import { closeLater } from '../support/cleanups.js';
import { addressOf, muxline } from '../support/command.js';
import { FlakyLink, nextEvent } from '../support/flaky-link.js';
import { aborted, startHub, texts } from '../support/hubs.js';
import { deferred, expectError, expectFailure, until } from '../support/streams.js';

test.each(['SIGTERM', 'SIGKILL'])(
  'after a restart by %s a peer is restored, and told of the gap',
  async (signal) => {
    const old = muxline(['serve', '-p', '0']);
    const url = await addressOf(old);
    const worker = closeLater(await join(url, { name: 'worker' }));
    const own = deferred();
    worker.dispatcher.setHandler('own', stringCollectorGenerator(own.resolve));
    await worker.respond('greet', () => 'hello');
    await (await worker.respond('closed', () => {})).close();
    const subscription = await worker.subscribe('news');
    const publisher = await worker.publisher('news');
    await worker.publish('news', 'before');
    await worker.request('greet');

    const rejoined = nextEvent(worker, 'rejoin');
    old.child.kill(signal);
    await old.result;
    const { peer, sideOf } = await startHub({ port: Number(new URL(url).port) });
    closeLater(worker);
    await expectError(rejoined, signal === 'SIGKILL' ? 'CONNECTION_LOST' : 'CLOSED');
    const other = await peer();
    await other.publish('news', 'after');
    expect([await texts(subscription, 2), subscription.gaps]).toEqual([['before', 'after'], 1]);
    expect((await other.request('greet', '', { to: 'worker' })).text()).toBe('hello');
    await expectFailure(other.request('closed'), 'NO_RESPONDER');
    await expect(publisher.send('x')).rejects.toThrow();
    await sideOf('worker').sendString('own', 'still set');
    expect(await own.promise).toBe('still set');
  },
);

test("a reply from before the gap is not taken for a new request's", async () => {
  const { peer, flakyPeer } = await startHub({ resumeWindowMs: 100 });
  const { link, peer: worker } = await flakyPeer();
  const asker = await peer();
  const jobs = [];
  await worker.respond(
    'job',
    ({ signal }) => jobs[jobs.push({ signal, ...deferred() }) - 1].promise,
  );
  const first = asker.request('job');
  await until(() => expect(jobs).toHaveLength(1));
  link.takeDown();
  await expectFailure(first, 'PEER_LOST');
  link.down = false;
  await nextEvent(worker, 'rejoin');
  await expectError(aborted(jobs[0].signal), 'CONNECTION_LOST');
  const second = asker.request('job');
  await until(() => expect(jobs).toHaveLength(2));
  jobs[0].resolve('old');
  jobs[1].resolve('new');
  expect((await second).text()).toBe('new');
});

test('in the gap calls fail at once, and close ends the trying', async () => {
  const { hub, peer } = await startHub();
  const lone = await peer();
  const [subscription, responder] = [await lone.subscribe('a'), await lone.respond('a', () => {})];
  await hub.close();
  for (const call of [
    lone.request('a'),
    lone.publish('a'),
    lone.files.list(),
    lone.subscribe('b'),
  ]) {
    await expectFailure(call, 'CONNECTION_LOST', 'trying to join');
  }
  await lone.close();
  expect([await lone.closed, await responder.closed, await texts(subscription)]).toEqual([
    undefined,
    undefined,
    [],
  ]);
});

test.each([
  [{ rejoin: false }, 'CLOSED'],
  [{ resume: false }, 'CLOSED'],
  [{ rejoinWindowMs: 50 }, 'CONNECTION_LOST'],
])(
  'with %j, a hub that is gone ends the peer and fails its subscriptions',
  async (options, code) => {
    const { hub, peer } = await startHub();
    const lone = await peer('lone', options);
    const [subscription, responder] = [
      await lone.subscribe('a'),
      await lone.respond('a', () => {}),
    ];
    await hub.close();
    await expectFailure(subscription.next(), code);
    await expectError(responder.closed, code);
    await lone.closed;
  },
);

test('a peer that the hub throws out, or no longer admits, does not come back', async () => {
  const { hub, peer, sideOf } = await startHub();
  const [thrownOut, refused] = [await peer('out'), await peer()];
  sideOf('out').destroy(new Error('banned'));
  await expectError(thrownOut.closed, 'CONNECTION_LOST', 'banned');
  await hub.close();
  await startHub({ port: hub.port, token: 'new' });
  await expectError(refused.closed, 'UNAUTHORIZED');
});

test('a peer with several addresses takes the first that answers, and another when that hub dies', {
  tags: 'long',
}, async () => {
  const [first, second] = [await startHub({ resumeWindowMs: 100 }), await startHub()];
  const link = new FlakyLink();
  const urls = ['127.0.0.1:1', await link.route(first.hub), second.hub.url];
  const worker = await first.peer('worker', { resumeWindowMs: 600_000 }, urls);
  await worker.respond('job', () => 'done');
  expect(first.sideOf('worker').connected).toBe(true);
  link.takeDown();
  await nextEvent(worker, 'rejoin');
  expect((await (await second.peer()).request('job')).text()).toBe('done');
  await expectFailure(
    first.peer('none', {}, ['127.0.0.1:1', '127.0.0.1:2']),
    'CONNECTION_FAILED',
    /:1.*:2/,
  );
});
