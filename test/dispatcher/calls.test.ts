import { describe, expect, test } from 'vitest';
import { MuxlineError } from '../../src/index.js';
import { FlakyLink } from '../support/flaky-link.js';
import { aborted } from '../support/hubs.js';
import { pipePair, SETUPS, socketPair } from '../support/pairs.js';
import { deferred, expectFailure, KiB, MiB, until } from '../support/streams.js';

describe.each(SETUPS)('$name', ({ pair }) => {
  test('either end answers with what its handler returns', async () => {
    const { client, server } = await pair();
    server.handle('add', ({ a, b }) => a + b);
    client.handle('who', async (args, { name, meta }) => ({ args, name, meta }));
    expect(await client.call('add', { a: 1, b: 2 })).toBe(3);
    expect(await server.call('who', [7], { meta: 'm' })).toEqual({
      args: [7],
      name: 'who',
      meta: 'm',
    });
  });

  test('every kind of JSON value, and none, comes back as it went', async () => {
    const { client, server } = await pair();
    server.handle('same', (value) => value);
    const values = [
      undefined,
      null,
      false,
      0,
      '',
      'é\u{1f600}"\n',
      [],
      { a: [{}] },
      'é'.repeat(5 * KiB),
      'x'.repeat(3 * MiB),
    ];
    expect(await Promise.all(values.map((value) => client.call('same', value)))).toStrictEqual(
      values,
    );
  });

  test('5,000 calls at once each get their own answer, in any order of finishing', async () => {
    const { client, server } = await pair();
    server.handle('twice', (n) =>
      n % 3 === 0 ? new Promise((done) => setImmediate(done, 2 * n)) : 2 * n,
    );
    const numbers = Array.from({ length: 5000 }, (_, n) => n);
    expect(await Promise.all(numbers.map((n) => client.call('twice', n)))).toEqual(
      numbers.map((n) => 2 * n),
    );
  });
});

test('what a handler throws fails that call alone, and a MuxlineError keeps its code', async () => {
  const { client, server } = pipePair();
  server.handle('fail', async (code) => {
    throw code ? new MuxlineError(code, 'as asked') : new Error('broken');
  });
  await expectFailure(client.call('fail'), 'HANDLER_FAILED', 'Handler "fail" failed: broken');
  await expectFailure(client.call('fail', 'NOT_FOUND'), 'NOT_FOUND', 'as asked');
  server.removeHandler('fail');
  await expectFailure(client.call('fail'), 'NO_HANDLER', 'handles no call "fail"');
});

test("a plain handler of the call's name is not taken for it", async () => {
  const { client, server } = pipePair();
  server.setHandler(
    'add',
    server.stringCollectorGenerator(() => {}),
  );
  await expectFailure(client.call('add'), 'NO_HANDLER', 'Set one there with handle');
});

test.each([
  [{ scan: { voxels: new Float32Array(2) } }, '"scan.voxels"'],
  [{ file: Buffer.alloc(1) }, '"file"'],
  [[1, Number.NaN], '"1"'],
  [{ all: new Map() }, '"all"'],
  [{ forgotten: Promise.resolve() }, '"forgotten"'],
  [{ why: new Error('a') }, '"why"'],
  [{ big: 1n }, 'BigInt'],
])('%o is refused as arguments and as a result, with its place', async (value, place) => {
  const { client, server } = pipePair();
  server.handle('bad', () => value);
  await expectFailure(client.call('bad', value), 'INVALID_ARGUMENT', place);
  await expectFailure(client.call('bad'), 'HANDLER_FAILED', place);
});

test('bad names, handlers, options and payloads are refused', async () => {
  const { client, server } = pipePair();
  expect(() => server.handle('', () => {})).toThrow('name');
  expect(() => server.handle('a', 7)).toThrow('function');
  server.handle('a', () => 1);
  for (const name of [undefined, '', 'x'.repeat(300)])
    await expectFailure(client.call(name), 'INVALID_ARGUMENT', 'name');
  await expectFailure(client.call('a', 1, { timeoutMs: -1 }), 'INVALID_ARGUMENT', 'timeoutMs');
  for (const text of ['{}', '["1"]', '['])
    await expectFailure(client.sendString('muxline/call/a', text), 'INVALID_ARGUMENT', 'A call');
  expect(await client.call('a')).toBe(1);
});

test.each([20, 150])(
  "a timeout of %i ms or a signal ends the call, and aborts its handler's signal",
  async (timeoutMs) => {
    const { client, server } = pipePair();
    const reasons = [];
    const stop = new AbortController();
    server.handle('slow', async (cancels, { signal }) => {
      if (cancels) stop.abort();
      reasons.push((await aborted(signal)).code);
    });
    await expectFailure(
      client.call('slow', false, { timeoutMs }),
      'TIMEOUT',
      `"slow" gave no answer in ${timeoutMs} ms`,
    );
    await expectFailure(client.call('slow', true, { signal: stop.signal }), 'CANCELED');
    await expectFailure(client.call('slow', true, { signal: stop.signal }), 'CANCELED');
    await until(() => expect(reasons).toEqual(['CANCELED', 'CANCELED']));
  },
);

test('arguments or a result beyond maxMessageBytes fail that call alone', async () => {
  const { client, server } = pipePair({ limits: { maxMessageBytes: 64 * KiB } });
  server.handle('text', (size) => 'x'.repeat(size));
  await expectFailure(
    client.call('text', 'x'.repeat(65 * KiB)),
    'LIMIT_EXCEEDED',
    'maxMessageBytes',
  );
  await expectFailure(client.call('text', 65 * KiB), 'LIMIT_EXCEEDED', 'maxMessageBytes');
  expect(await client.call('text', 2)).toBe('xx');
});

test('a large result holds up no small one', async () => {
  const { client, server } = await socketPair();
  server.handle('text', (size) => 'x'.repeat(size));
  const calls = [20 * MiB, 1].map((size) => client.call('text', size));
  expect(await Promise.race(calls)).toHaveLength(1);
  await calls[0];
});

test.each(['client', 'server'])(
  "the %s's close lets calls under way finish, small and large",
  async (closer) => {
    const ends = await socketPair();
    const gate = deferred();
    let started = 0;
    ends.server.handle('text', async (size) => {
      started++;
      await gate.promise;
      return 'x'.repeat(size);
    });
    const calls = [1, 2 * MiB].map((size) => ends.client.call('text', size));
    await until(() => expect(started).toBe(2));
    void ends[closer].close();
    await until(() => expectFailure(ends.client.call('other'), 'CLOSED'));
    gate.resolve();
    expect((await Promise.all(calls)).map(({ length }) => length)).toEqual([1, 2 * MiB]);
    expect(await Promise.all([ends.client.closed, ends.server.closed])).toEqual([
      undefined,
      undefined,
    ]);
  },
);

test('a call runs once through a cut, and fails when its session does', async () => {
  const link = new FlakyLink();
  const { client, server } = await socketPair({}, (listener) => link.route(listener));
  let runs = 0;
  server.handle('cut', () => {
    link.current.cut();
    return ++runs;
  });
  server.handle('end', () => server.destroy());
  expect(await client.call('cut')).toBe(1);
  await expectFailure(client.call('end'), 'CONNECTION_LOST');
  expect(runs).toBe(1);
});

test('with waitForRoom, sends beyond maxQueuedBytes wait their turn, in order', async () => {
  const { client, server } = pipePair({ limits: { maxQueuedBytes: 64 * KiB } });
  const heard = [];
  server.setHandler(
    'take',
    server.bytesCollectorGenerator(([first]) => heard.push(first)),
  );
  const send = (n, waitForRoom) =>
    client.sendBytes('take', new Uint8Array(40 * KiB).fill(n), { waitForRoom });
  const sends = [1, 2, 3].map((n) => send(n, true));
  await expectFailure(send(4, false), 'LIMIT_EXCEEDED', 'maxQueuedBytes');
  await Promise.all(sends);
  expect(heard).toEqual([1, 2, 3]);
});
