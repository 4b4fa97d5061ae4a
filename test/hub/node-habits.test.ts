// What Node programs do around a hub, and expect to go on working.
import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test, vi } from 'vitest';
import { startHub } from '../support/hubs.js';
import { KiB, MiB, noise, sha256, until } from '../support/streams.js';

/** Newer releases of Node refuse to transfer shared memory, where older ones copy it. */
function giveAway(bytes) {
  try {
    return structuredClone(bytes, { transfer: [bytes.buffer] });
  } catch (error) {
    expect(error.name).toBe('DataCloneError');
    return bytes;
  }
}

test.each([100, 5 * KiB, 15 * KiB, 100 * KiB])(
  'transferring the memory of a message of %d bytes harms no other',
  async (size) => {
    const sent = Array.from({ length: 40 }, (_, n) => noise(size, n + 1));
    const [handled, published] = [[], []];
    const onPeer = (dispatcher) =>
      dispatcher.setHandler(
        'take',
        dispatcher.bytesCollectorGenerator((bytes) => handled.push(sha256(giveAway(bytes)))),
      );
    const one = await (await startHub({ onPeer })).peer();
    await Promise.all(sent.map((bytes) => one.dispatcher.sendBytes('take', bytes)));
    const [subscription, publisher] = [await one.subscribe('t'), await one.publisher('t')];
    for (const bytes of sent) await publisher.send(bytes);
    const ended = publisher.end();
    for await (const { bytes } of subscription) published.push(sha256(giveAway(bytes)));
    await ended;
    expect([handled, published]).toEqual([sent.map(sha256), sent.map(sha256)]);
  },
);

test("a handler in the hub's process never sees a caller's async context", async () => {
  const { hub } = await startHub();
  const store = new AsyncLocalStorage();
  const [asker, worker] = [await hub.join(), await hub.join()];
  await worker.respond('who', () => String(store.getStore()));
  const ask = async () => [(await asker.request('who', '')).text(), store.getStore()];
  const users = Array.from({ length: 20 }, (_, n) => `user ${n}`);
  expect(await Promise.all(users.map((user) => store.run(user, ask)))).toEqual(
    users.map((user) => ['undefined', user]),
  );
});

test("a test's fake timers stop no transfer", async () => {
  const sizes = [];
  const onPeer = (dispatcher) =>
    dispatcher.setHandler(
      'take',
      dispatcher.bytesCollectorGenerator(({ length }) => sizes.push(length)),
    );
  const { peer } = await startHub({ onPeer });
  vi.useFakeTimers();
  try {
    const { dispatcher } = await peer();
    await dispatcher.sendBytes('take', noise(8 * MiB));
  } finally {
    vi.useRealTimers();
  }
  await until(() => expect(sizes).toEqual([8 * MiB]));
});
