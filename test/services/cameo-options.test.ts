// What CAMEO's users expect of names and waits, as options.
import { expect, test } from 'vitest';
import { This } from '../../src/index.js';
import { closeLater } from '../support/cleanups.js';
import { pair, texts } from '../support/hubs.js';
import { expectFailure, until } from '../support/streams.js';

const KINDS = {
  responder: (peer, options) =>
    peer.respond('name', () => '', options).then((made) => () => made.close()),
  publisher: (peer, options) => peer.publisher('name', options).then((made) => () => made.end()),
};

test.each(Object.keys(KINDS))('an exclusive %s is alone, whichever came first', async (kind) => {
  const { asker: one, worker: other } = await pair();
  const open = KINDS[kind];
  for (const [first, second] of [
    [true, false],
    [false, true],
    [true, true],
  ]) {
    const close = await until(() => open(one, { exclusive: first }));
    for (const peer of [one, other])
      await expectFailure(open(peer, { exclusive: second }), 'LIMIT_EXCEEDED', 'the peer "asker"');
    await close();
  }
  const both = await Promise.allSettled(
    [one, other].map((peer) => open(peer, { exclusive: true })),
  );
  expect(both.filter(({ status }) => status === 'fulfilled').length).toBeLessThan(2);
});

test('a subscription can wait for its first publisher, and misses nothing of it', async () => {
  const { asker, worker } = await pair();
  const waiting = { waitForPublisher: true };
  await expectFailure(
    asker.subscribe('t', { ...waiting, timeoutMs: 20 }),
    'TIMEOUT',
    'a publisher of "t"',
  );
  await expectFailure(asker.subscribe('*', waiting), 'INVALID_ARGUMENT');
  const subscribed = asker.subscribe('t', waiting);
  const publisher = await worker.publisher('t', { waitForSubscribers: 1 });
  await publisher.send('first');
  await expectFailure(
    asker.subscribe('t', { ...waiting, from: 'other', timeoutMs: 20 }),
    'TIMEOUT',
  );
  await (await asker.subscribe('t', waiting)).close();
  await publisher.end();
  expect(await texts(await subscribed)).toEqual(['first']);
});

test('a receive that times out loses no message', async () => {
  const { asker, worker } = await pair();
  const [subscription, publisher] = [await asker.subscribe('t'), await worker.publisher('t')];
  await expectFailure(subscription.receive({ timeoutMs: 10 }), 'TIMEOUT', 'a message of "t"');
  await publisher.send('late');
  await publisher.end();
  expect([(await subscription.receive()).text(), await subscription.receive()]).toEqual([
    'late',
    undefined,
  ]);
});

test("a key's removal can be awaited", async () => {
  const { hub, peer } = await pair();
  const self = closeLater(await This.init({ name: 'App', url: hub.url }));
  await self.setValue('busy', 'yes');
  const app = await (await peer(undefined, {}, hub.url)).apps.connect('App');
  await app.waitForRemoval('never there');
  await expectFailure(app.waitForRemoval('busy', { timeoutMs: 20 }), 'TIMEOUT', 'to remove "busy"');
  const removed = app.waitForRemoval('busy');
  await self.removeValue('busy');
  await removed;
  await self.setValue('busy', 'again');
  const orphaned = expectFailure(app.waitForRemoval('busy'), 'PEER_LOST');
  await self.close();
  await orphaned;
});

test("the long poll's address takes a post", async () => {
  const { hub } = await pair();
  const options = {
    method: 'POST',
    body: new URLSearchParams({ message: '{"a":1}' }),
    headers: { connection: 'close' },
  };
  expect((await fetch(`${hub.url.replace('ws', 'http')}/messages/next`, options)).status).toBe(202);
  expect(hub.bus.getLastMessage().message).toEqual({ a: 1 });
});
