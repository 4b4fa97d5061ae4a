import { expect, test } from 'vitest';
import { nextEvent } from '../support/flaky-link.js';
import { startHub, texts } from '../support/hubs.js';
import { expectFailure, KiB, MiB, noise, sha256, until } from '../support/streams.js';

async function pair(hubOptions = {}) {
  const started = await startHub(hubOptions);
  return { ...started, writer: await started.peer('writer'), reader: await started.peer('reader') };
}

const numbers = (count) => Array.from({ length: count }, (_, n) => String(n));

async function publishAll(publisher, payloads) {
  for (const payload of payloads) await publisher.send(payload);
  await publisher.end();
}

test('a publication straight after subscribe resolved is never missed', async () => {
  const { writer, reader } = await pair();
  for (let n = 0; n < 500; n++) {
    const subscription = await reader.subscribe('news');
    await writer.publish('news', `${n}`, { meta: { n } });
    const { value } = await subscription.next();
    expect([value.text(), value.meta, value.topic, value.from.name]).toEqual([
      `${n}`,
      { n },
      'news',
      'writer',
    ]);
    await subscription.close();
  }
});

test("order holds per publisher at any size, and the last one's end ends the subscription", async () => {
  const { writer, reader, peer } = await pair();
  const subscription = await reader.subscribe('frames', { bufferBytes: 64 * KiB });
  const publishers = [
    await writer.publisher('frames'),
    await (await peer('second')).publisher('frames'),
  ];
  const sent = numbers(20_000).map((text, n) => (n % 5000 === 7 ? text.padEnd(3 * MiB) : text));
  const done = Promise.all(
    publishers.map((each, n) => publishAll(each, sent.slice(0, 20_000 - 15_000 * n))),
  );
  const got = { writer: [], second: [] };
  for await (const message of subscription) got[message.from.name].push(message.text());
  expect([got.writer, got.second].map((each) => sha256(each.join()))).toEqual([
    sha256(sent.join()),
    sha256(sent.slice(0, 5000).join()),
  ]);
  await done;
  await expectFailure(publishers[0].send('more'), 'CLOSED', 'has ended');
});

test('a subscription fails only if its last publisher died, and after all that it sent', async () => {
  const { writer, reader, peer, sideOf } = await pair();
  const [exact, wildcard] = [await reader.subscribe('a'), await reader.subscribe('a*')];
  const first = await peer('first');
  await first.publisher('a');
  const last = await writer.publisher('a');
  first.dispatcher.destroy();
  await sideOf('first').closed;
  await reader.publish('a', 'one-off');
  await last.send('last words');
  expect(await texts(wildcard, 2)).toEqual(['one-off', 'last words']);
  writer.dispatcher.destroy(new Error('power cut'));
  await sideOf('writer').closed;
  expect(await texts(exact, 2)).toEqual(['one-off', 'last words']);
  await expectFailure(exact.next(), 'PEER_LOST', /"writer".*power cut/);
  await expectFailure(last.end(), 'CLOSED');
  await reader.publish('a', 'still open');
  expect(await texts(wildcard, 1)).toEqual(['still open']);
});

test("a peer's close delivers what was buffered, and ends its publishers cleanly", async () => {
  const { writer, reader } = await pair();
  const subscription = await reader.subscribe('a');
  const publisher = await writer.publisher('a');
  const reused = Buffer.alloc(4);
  for (const text of numbers(3000)) void publisher.send(reused.subarray(0, reused.write(text)));
  await writer.close();
  expect(await texts(subscription)).toEqual(numbers(3000));
});

test('waitForSubscribers holds a publisher, until its timeout or signal', async () => {
  const { writer, reader } = await pair();
  const first = await reader.subscribe('a');
  await reader.subscribe('a', { from: 'someone else' });
  const waitForSubscribers = 2;
  await expectFailure(
    writer.publisher('a', { waitForSubscribers, timeoutMs: 50 }),
    'TIMEOUT',
    '2 subscriber',
  );
  await expectFailure(
    writer.publisher('a', { waitForSubscribers, signal: AbortSignal.timeout(20) }),
    'CANCELED',
  );
  const done = writer
    .publisher('a', { waitForSubscribers })
    .then((each) => publishAll(each, ['x']));
  await writer.dispatcher.sendString('muxline/ping', '');
  const second = await reader.subscribe('*');
  await done;
  expect([await texts(first), await texts(second, 1)]).toEqual([['x'], ['x']]);
});

test('from picks one publisher, whose end or departure is the one that counts', async () => {
  const { writer, reader, peer } = await pair();
  const other = await peer('other');
  const [all, byName] = [
    await reader.subscribe('a'),
    await reader.subscribe('a', { from: 'writer' }),
  ];
  await (await other.publisher('a')).send('theirs');
  const { from } = (await all.next()).value;
  await publishAll(await writer.publisher('a'), ['ours']);
  expect(await texts(byName)).toEqual(['ours']);
  const byIdentity = await reader.subscribe('b', { from });
  await other.close();
  await expectFailure(byIdentity.next(), 'PEER_LOST', '"other" has left');
  await expectFailure(reader.subscribe('b', { from }), 'PEER_LOST');
});

test('a retained message greets later subscribers, until an empty one clears it', async () => {
  const { writer, reader } = await pair();
  await publishAll(await writer.publisher('room/1', { retain: true }), ['18', '19']);
  await writer.publish('room/2', '21', { retain: true, meta: 'C' });
  await writer.publish('room/2', 'not kept');
  await writer.publish('room/3', 'gone', { retain: true });
  await writer.publish('room/3', '', { retain: true });
  const subscription = await reader.subscribe('room/*');
  await writer.publish('room/1', 'live');
  const got = [];
  for await (const message of subscription) {
    if (got.push([message.topic, message.text(), message.meta, message.retained]) === 3) break;
  }
  expect(got).toEqual([
    ['room/1', '19', undefined, true],
    ['room/2', '21', 'C', true],
    ['room/1', 'live', undefined, false],
  ]);
});

test('a stalled subscriber holds the publisher back, in bounded memory, until it is cut off', async () => {
  const { writer, reader, peer } = await pair({ slowConsumerMs: 700 });
  const bufferBytes = 256 * KiB;
  const stalled = await (await peer('stalled')).subscribe('a', { bufferBytes });
  const fast = await reader.subscribe('a');
  const publisher = await writer.publisher('a', { bufferBytes });
  const payloads = numbers(20_000).map((text) => text.padEnd(KiB));
  let sent = 0;
  const done = (async () => {
    for (; sent < payloads.length; sent++) await publisher.send(payloads[sent]);
    await publisher.end();
  })();
  const reading = texts(fast);
  await until(() => expect(sent).toBeGreaterThan(400));
  for (let n = 0; n < 20; n++) await writer.dispatcher.sendString('muxline/ping', '');
  expect(sent).toBeLessThan(600);
  await done;
  expect(sha256((await reading).join())).toBe(sha256(payloads.join()));
  const kept = [];
  const readStalled = async () => {
    for await (const message of stalled) kept.push(message.text());
  };
  await expectFailure(readStalled(), 'SLOW_CONSUMER', '700 ms');
  expect(kept.length).toBeGreaterThan(200);
  expect(kept.map(Number)).toEqual(numbers(kept.length).map(Number));
});

test('a subscriber that reads slowly, without ever waiting, is not cut off', {
  tags: 'long',
}, async () => {
  const { writer, reader } = await pair({ slowConsumerMs: 1000 });
  const subscription = await reader.subscribe('a', { bufferBytes: 64 * KiB });
  const done = publishAll(await writer.publisher('a'), numbers(20_000));
  let count = 0;
  for await (const _ of subscription) {
    if (count++ < 150) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 15);
  }
  await done;
  expect(count).toBe(20_000);
});

test.each([
  [{ bufferMessages: 1 }, false],
  [{ bufferBytes: 32 * KiB }, false],
  [{ bufferBytes: 32 * KiB }, true],
])(
  "overflow: 'latest' keeps the newest and counts the rest (%j, link down: %s)",
  async (options, down) => {
    const { writer, flakyPeer } = await pair();
    const { link, peer: reader } = await flakyPeer();
    const subscription = await reader.subscribe('a', { overflow: 'latest', ...options });
    if (down) link.takeDown();
    const publisher = await writer.publisher('a', { bufferBytes: 64 * KiB });
    for (const text of numbers(100_000)) await publisher.send(text);
    link.down = false;
    await publisher.end();
    await until(() =>
      expect(subscription.dropped).toBeGreaterThan(99_998 - (options.bufferMessages ?? 2000)),
    );
    const kept = await texts(subscription);
    expect([kept.at(-1), kept.length + subscription.dropped]).toEqual(['99999', 100_000]);
    expect(kept.length).toBeLessThanOrEqual(options.bufferMessages ?? 2000);
  },
);

test('a subscription lives through cuts, and its stall clock stands still meanwhile', async () => {
  const { flakyPeer, sideOf } = await pair({ slowConsumerMs: 400 });
  const [reader, writer] = [await flakyPeer('far'), await flakyPeer()];
  const subscription = await reader.peer.subscribe('a', { bufferBytes: 32 * KiB });
  reader.link.takeDown();
  await nextEvent(sideOf('far'), 'disconnect');
  for (const { link } of [reader, writer]) {
    link.onPassage = (passage) =>
      link.passages.length < 6 && Object.assign(passage.budget, { up: 90_000, down: 90_000 });
  }
  writer.link.onPassage(writer.link.current);
  const done = publishAll(await writer.peer.publisher('a'), numbers(50_000));
  await until(() => expect(reader.link.tries.at(-1) - reader.link.tries[1]).toBeGreaterThan(600));
  reader.link.down = false;
  expect(sha256((await texts(subscription)).join())).toBe(sha256(numbers(50_000).join()));
  await done;
  expect([reader.link.passages.length, writer.link.passages.length, subscription.gaps]).toEqual([
    6, 6, 0,
  ]);
});

test('one-off publications that wait for a stalled subscriber hold up no other topic', async () => {
  const { writer, reader } = await pair();
  const stalled = await reader.subscribe('slow', { bufferBytes: 1 });
  const held = numbers(2000).map((text) => writer.publish('slow', text));
  await expectFailure(
    writer.publish('slow', 'last', { signal: AbortSignal.timeout(50) }),
    'CANCELED',
  );
  await writer.publish('fast', '');
  expect(await texts(stalled, 2000)).toEqual(numbers(2000));
  await Promise.all(held);
});

test("a subscriber with overflow: 'latest' that is not heard from is neither cut off nor waited for", async () => {
  const { writer, flakyPeer } = await pair({ slowConsumerMs: 1 });
  const { link, peer: reader } = await flakyPeer();
  const subscription = await reader.subscribe('a', { overflow: 'latest', bufferBytes: 32 * KiB });
  link.current.silence();
  await publishAll(await writer.publisher('a'), numbers(50_000));
  link.current.cut();
  expect((await texts(subscription)).at(-1)).toBe('49999');
});

test('closing a stalled subscription frees its publisher', async () => {
  const { writer, reader } = await pair({ slowConsumerMs: 600_000 });
  const subscription = await reader.subscribe('a', { bufferBytes: 1 });
  const done = publishAll(await writer.publisher('a', { bufferBytes: 1 }), numbers(5000));
  await subscription.next();
  await subscription.close();
  await done;
  expect(await texts(subscription)).toEqual([]);
});

test('a message that is too large is an error, at the point where it is missing', async () => {
  const { writer, peer } = await pair({ limits: { maxMessageBytes: 2 * MiB } });
  const small = await peer('small', { limits: { maxMessageBytes: MiB } });
  await expectFailure(small.publish('a', noise(MiB)), 'LIMIT_EXCEEDED', 'maxMessageBytes');
  const [atSubscriber, atHub] = [await small.subscribe('a'), await small.subscribe('b')];
  await publishAll(await writer.publisher('a'), ['before', noise(MiB), 'after']);
  await expectFailure(
    publishAll(await writer.publisher('b'), ['before', noise(2 * MiB), 'after']),
    'LIMIT_EXCEEDED',
  );
  expect([await texts(atSubscriber, 1), await texts(atHub, 1)]).toEqual([['before'], ['before']]);
  await expectFailure(atSubscriber.next(), 'LIMIT_EXCEEDED');
  await expectFailure(atHub.next(), 'PEER_LOST');
});

test('scopes guard both roles, and bad input is named', async () => {
  const tokens = [{ name: 'viewer', token: 'v-secret', scopes: ['pubsub:subscribe'] }];
  const { peer } = await startHub({
    tokens: [...tokens, { name: 'feed', token: 'f-secret', scopes: ['pubsub:publish'] }],
  });
  const [viewer, feed] = [
    await peer('v', { token: 'v-secret' }),
    await peer('f', { token: 'f-secret' }),
  ];
  await expectFailure(viewer.publish('a', ''), 'FORBIDDEN', 'pubsub:publish');
  await expectFailure(viewer.publisher('a'), 'FORBIDDEN', 'pubsub:publish');
  await expectFailure(feed.subscribe('a'), 'FORBIDDEN', 'pubsub:subscribe');
  const raw = (hex) =>
    feed.dispatcher.sendBytes('muxline/pubsub/publish', Buffer.from(hex, 'hex'), {
      meta: { topic: 'a', ticket: 0 },
    });
  for (const [call, message] of [
    [() => feed.publish('a/*', ''), 'only a subscription'],
    [() => feed.publish('a', 5), 'text or bytes'],
    [() => viewer.subscribe('a\n'), 'control character'],
    [() => viewer.subscribe('a', { overflow: 'drop' }), "'wait' or 'latest'"],
    [() => viewer.subscribe('a', { bufferMessages: 1 }), 'needs overflow'],
    [() => raw('01000000000000000000000005aa'), 'cut short'],
    [() => raw('0100000000000000030000000022e922'), 'not UTF-8'],
    [() => feed.publish('a', '', { meta: JSON.parse('['.repeat(257) + ']'.repeat(257)) }), 'nest'],
    [() => raw('010000000000000001000000007b'), 'not JSON'],
  ]) {
    await expectFailure(call(), 'INVALID_ARGUMENT', message);
  }
});

test("a subscriber goes on reading while its peer's own sends fill the queue", async () => {
  const { peer } = await startHub();
  const writer = await peer('writer');
  const reader = await peer('reader', { limits: { maxQueuedBytes: 64 * KiB } });
  const subscription = await reader.subscribe('news', { bufferBytes: 64 * KiB });
  const payloads = numbers(20).map((text) => text.padEnd(10 * KiB));
  const published = writer.publisher('news').then((each) => publishAll(each, payloads));
  // Seven fill its buffer, and the report of each read is made while the queue is full.
  await until(() => expect(reader.dispatcher.stats().bytesReceived).toBeGreaterThan(70 * KiB));
  await reader.about();
  for (let n = 0; n < 300; n++) void reader.dispatcher.sendString('muxline/ping', '');
  const first = numbers(7).map(() => subscription.next());
  const got = (await Promise.all(first)).map(({ value }) => value.text());
  expect([...got, ...(await texts(subscription))]).toEqual(payloads);
  await published;
});
