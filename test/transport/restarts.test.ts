import { expect, test } from 'vitest';
import { freePort } from '../../bench/rig/daemon.js';
import { connect, createHub, join, listen } from '../../src/index.js';
import { closeLater } from '../support/cleanups.js';
import { FlakyLink, nextEvent } from '../support/flaky-link.js';
import { deferred, expectFailure, until } from '../support/streams.js';

test.each([connect, join])('with retry, %o waits for a server that starts later', async (open) => {
  const port = await freePort();
  let tries = 0;
  const opening = open(`127.0.0.1:${port}`, { retry: true, token: () => `try ${++tries}` });
  await until(() => expect(tries).toBeGreaterThan(1));
  const hub = closeLater(await createHub({ port }));
  closeLater(await opening);
  expect(hub.clients.size).toBe(1);
});

test('retry ends with a refusal for good, or with its signal', async () => {
  const server = closeLater(await listen({ port: 0, token: 'right' }, () => {}));
  await expectFailure(connect(server.url, { retry: true, token: 'wrong' }), 'UNAUTHORIZED');
  const signal = AbortSignal.timeout(150);
  await expectFailure(
    connect(`127.0.0.1:${await freePort()}`, { retry: true, signal }),
    'CANCELED',
    'Cannot connect',
  );
});

test('with rejoin, the same dispatcher and handlers outlive a restart of the server', async () => {
  const serve = (port, run) =>
    listen({ port }, (dispatcher) => dispatcher.handle('run', () => run));
  const first = await serve(0, 1);
  const [lasting, plain] = [
    closeLater(await connect(first.url, { rejoin: true })),
    await connect(first.url),
  ];
  lasting.handle('name', () => 'lasting');
  expect(await lasting.call('run')).toBe(1);
  await first.close();
  expect(await plain.closed).toBeUndefined();
  await until(() => expectFailure(lasting.call('run'), 'CONNECTION_LOST', 'trying to join'));
  const rejoined = nextEvent(lasting, 'rejoin');
  const second = closeLater(await serve(first.port, 2));
  await rejoined;
  expect(await lasting.call('run')).toBe(2);
  expect(await Promise.all([...second.clients].map((client) => client.call('name')))).toEqual([
    'lasting',
  ]);
});

test("an answer for the last session is not taken for one of the next's", async () => {
  const first = await listen({ port: 0 }, (dispatcher) => void dispatcher.call('late', 'old'));
  const client = closeLater(await connect(first.url, { rejoin: true }));
  const gates = { old: deferred(), new: deferred() };
  const asked = [];
  client.handle('late', (which) => {
    asked.push(which);
    return gates[which].promise.then(() => which);
  });
  await until(() => expect(asked).toEqual(['old']));
  await first.close({ timeoutMs: 0 });
  const answer = deferred();
  closeLater(
    await listen({ port: first.port }, (dispatcher) =>
      answer.resolve(dispatcher.call('late', 'new')),
    ),
  );
  await until(() => expect(asked).toEqual(['old', 'new']));
  gates.old.resolve();
  setImmediate(gates.new.resolve);
  expect(await answer.promise).toBe('new');
});

test('clients holds one whose link is cut, and not one that has left', async () => {
  const server = closeLater(await listen({ port: 0 }, () => {}));
  const link = new FlakyLink();
  const [cut, gone] = [
    closeLater(await connect(await link.route(server))),
    await connect(server.url),
  ];
  cut.handle('ping', () => 'here');
  await gone.close();
  await until(() => expect(server.clients.size).toBe(1));
  link.current.cut();
  expect(await Promise.all([...server.clients].map((client) => client.call('ping')))).toEqual([
    'here',
  ]);
});
