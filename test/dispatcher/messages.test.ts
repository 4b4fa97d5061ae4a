import { Readable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { createGunzip, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import {
  bytesCollectorGenerator,
  MuxlineError,
  stringCollector,
  stringCollectorGenerator,
} from '../../src/index.js';
import { FRAMINGS, pipePair, SETUPS } from '../support/pairs.js';
import { END } from '../support/spec.js';
import { deferred, expectFailure, KiB, MiB, noise, sha256, until } from '../support/streams.js';

describe.each(SETUPS)('$name', ({ pair }) => {
  test('text and its meta arrive, in both directions', async () => {
    const { client, server } = await pair();
    const got = [];
    for (const side of [client, server]) {
      side.setHandler(
        'chät',
        side.stringCollectorGenerator((text, { name, meta }) => got.push([name, text, meta])),
      );
    }
    await client.sendString('chät', 'up', { meta: { id: 7 } });
    await server.sendString('chät', '\ufeffdown \ufffd');
    await client.sendString('chät', '', { meta: null });
    expect(got).toEqual([
      ['chät', 'up', { id: 7 }],
      ['chät', '\ufeffdown \ufffd', undefined],
      ['chät', '', null],
    ]);
  });

  test('end sequences and near misses arrive exactly, at every size around a limit', async () => {
    const { client, server } = await pair();
    const got = [];
    server.setHandler(
      'bytes',
      server.bytesCollectorGenerator((bytes) => got.push(sha256(bytes))),
    );
    const payloads = [END, END.subarray(0, 31), END.subarray(1), noise(999)].flatMap((unit) =>
      [0, 1, 31, 32, 33, 16 * KiB, 16 * KiB + 1, 32 * KiB, 64 * KiB + 1, MiB + 1].map((size) =>
        Buffer.alloc(size, unit),
      ),
    );
    await Promise.all(payloads.map((payload) => client.sendBytes('bytes', payload)));
    expect(got).toEqual(payloads.map(sha256));
  });

  test.each([
    ['a collector factory', (callback) => stringCollectorGenerator(callback)],
    ['an async factory of collectors', (callback) => async () => stringCollector(callback)],
    ['a factory of collectors', (callback) => () => stringCollector(callback)],
  ])(
    'messages reach %s in the order sent, whatever their sizes and priorities',
    async (_name, handlerOf) => {
      const { client, server } = await pair();
      const got = [];
      server.setHandler(
        'ordered',
        handlerOf((text, { meta }) => got.push([meta, text.length])),
      );
      const sizes = [5 * MiB, 1, 100 * KiB, 0, 20 * KiB, 5, 2 * MiB, 17 * KiB, 3];
      await Promise.all(
        sizes.map((size, meta) =>
          client.sendString('ordered', 'x'.repeat(size), {
            meta,
            priority: ['low', 'high', 'normal'][meta % 3],
          }),
        ),
      );
      expect(got).toEqual(sizes.map((size, index) => [index, size]));
    },
  );

  test('a send resolves when the callback has settled, and a slow one holds back no other', async () => {
    const { client, server } = await pair();
    const gate = deferred();
    const events = [];
    server.setHandler(
      'work',
      stringCollectorGenerator((text) => text === 'slow' && gate.promise),
    );
    const slow = client.sendString('work', 'slow').then(() => events.push('slow'));
    await client.sendString('work', 'quick').then(() => events.push('quick'));
    gate.resolve();
    await slow;
    expect(events).toEqual(['quick', 'slow']);
  });

  test('a string just under or at the limit arrives; one over fails alone, and names the limit', async () => {
    for (const limit of [100, 100 * KiB]) {
      const { client, server } = await pair({ limits: { maxMessageBytes: limit } });
      const got = [];
      server.setHandler(
        'text',
        stringCollectorGenerator((text) => got.push(text.length)),
      );
      await client.sendString('text', 'x'.repeat(limit - 1));
      await client.sendString('text', 'x'.repeat(limit));
      await expectFailure(
        client.sendString('text', 'x'.repeat(limit + 1)),
        'LIMIT_EXCEEDED',
        `maxMessageBytes (${limit})`,
      );
      await expectFailure(
        client.sendStream('text', ['x'.repeat(limit), 'x']),
        'LIMIT_EXCEEDED',
        'maxMessageBytes',
      );
      await client.sendString('text', 'ok');
      expect(got).toEqual([limit - 1, limit, 2]);
    }
  });

  test('a missing or failing handler fails that send alone, with its cause', async () => {
    const { client, server } = await pair();
    const thrower = (value) => () => {
      throw value;
    };
    server.setHandler('throws', stringCollectorGenerator(thrower(new Error('boom'))));
    server.setHandler(
      'rejects',
      stringCollectorGenerator(() => Promise.reject('later')),
    );
    server.setHandler('odd', stringCollectorGenerator(thrower(Object.create(null))));
    server.setHandler(
      'coded',
      stringCollectorGenerator(thrower(new MuxlineError('FORBIDDEN', 'not you'))),
    );
    server.setHandler(
      'nested',
      stringCollectorGenerator(() => server.sendString('nobody', '')),
    );
    server.setHandler('factory', thrower(new Error('no sink')));
    server.setHandler('nothing', () => undefined);
    server.setHandler(
      'ok',
      stringCollectorGenerator(() => {}),
    );
    for (const text of ['small', 'x'.repeat(MiB)]) {
      await expectFailure(client.sendString('missing', text), 'NO_HANDLER', '"missing"');
      await expectFailure(client.sendString('throws', text), 'HANDLER_FAILED', /"throws".*boom/);
      await expectFailure(client.sendString('rejects', text), 'HANDLER_FAILED', 'later');
      await expectFailure(client.sendString('odd', text), 'HANDLER_FAILED');
      await expectFailure(client.sendString('coded', text), 'FORBIDDEN', 'not you');
      await expectFailure(client.sendString('nested', text), 'HANDLER_FAILED', '"nobody"');
      await expectFailure(client.sendString('factory', text), 'HANDLER_FAILED', 'no sink');
      await expectFailure(client.sendString('nothing', text), 'INVALID_ARGUMENT', 'writable');
    }
    await expectFailure(client.sendBytes('ok', Buffer.of(0xff)), 'INVALID_ARGUMENT', 'not UTF-8');
    // Nobody awaits this one, and vitest fails the run on an unhandled rejection.
    client.sendString('missing', '');
    await client.sendString('ok', '');
  });

  test("a cancel rejects the send at once and aborts the callback's signal", async () => {
    const { client, server } = await pair();
    const running = deferred<AbortSignal>();
    server.setHandler(
      'work',
      stringCollectorGenerator((_text, { signal }) => {
        running.resolve(signal);
        return new Promise((resolve) => signal.addEventListener('abort', resolve));
      }),
    );
    const stop = new AbortController();
    const sent = client.sendString('work', '', { signal: stop.signal });
    const signal = await running.promise;
    stop.abort(new Error('enough'));
    await expectFailure(sent, 'CANCELED', 'enough');
    await until(() => expect(signal.reason).toMatchObject({ code: 'CANCELED' }));
    await expectFailure(client.sendString('work', '', { signal: stop.signal }), 'CANCELED');
  });

  test('a canceled large message lets those behind it through', async () => {
    const { client, server } = await pair();
    const got = [];
    server.setHandler(
      'text',
      stringCollectorGenerator((text) => got.push(text)),
    );
    const stop = new AbortController();
    const large = client.sendString('text', 'x'.repeat(20 * MiB), {
      signal: stop.signal,
      onProgress: () => stop.abort(),
    });
    await client.sendString('text', 'next');
    await expectFailure(large, 'CANCELED');
    expect(got).toEqual(['next']);
  });

  test('a buffer may be reused as soon as sendBytes returns', async () => {
    const { client, server } = await pair();
    const got = [];
    server.setHandler(
      'bytes',
      bytesCollectorGenerator((bytes) => got.push([...new Set(bytes)])),
    );
    const buffer = Buffer.alloc(100 * KiB);
    await Promise.all(
      [10, 100 * KiB, 20].map((size, n) =>
        client.sendBytes('bytes', buffer.fill(n).subarray(0, size)),
      ),
    );
    expect(got).toEqual([[0], [1], [2]]);
  });

  test('a writable takes one message, and a removed handler lets its messages finish', async () => {
    const { client, server } = await pair();
    const got = [];
    const once = server.stringCollector((text, { meta }) => got.push([text, meta]));
    server.setHandler('once', once);
    await client.sendString('once', 'first', { meta: 1 });
    await finished(once);
    await expectFailure(client.sendString('once', 'second'), 'NO_HANDLER');
    server.setHandler(
      'gone',
      stringCollectorGenerator((text) => got.push(text.length)),
    );
    await client.sendString('gone', 'x'.repeat(MiB), {
      onProgress: () => server.removeHandler('gone'),
    });
    await expectFailure(client.sendString('gone', ''), 'NO_HANDLER');
    expect(got).toEqual([['first', 1], MiB]);
  });
});

test.each(FRAMINGS)(
  'CJK and emoji, a byte at a time on two interleaved streams, stay exact (%s)',
  async (framing) => {
    const { client, server } = pipePair({ framing }, { cut: () => 1 });
    const texts = ['漢字かな한글'.repeat(5), '😀👩‍👩‍👧é'.repeat(5)];
    const got = [];
    server.setHandler(
      'text',
      stringCollectorGenerator((text, { meta }) => got.push([meta, text])),
    );
    async function* bytesOf(text) {
      for (const byte of Buffer.from(text)) {
        yield Buffer.of(byte);
        await new Promise(setImmediate);
      }
    }
    await Promise.all(
      texts.map((text, meta) => client.sendStream('text', bytesOf(text), { meta })),
    );
    await client.sendStream('text', texts[1].split(''), { meta: 2 });
    expect(got.sort()).toEqual([
      [0, texts[0]],
      [1, texts[1]],
      [2, texts[1]],
    ]);
  },
);

test('a collector is an ordinary writable outside a dispatcher', async () => {
  const got = [];
  await pipeline(
    Readable.from([gzipSync('né')]),
    createGunzip(),
    stringCollector((text) => got.push(text)),
  );
  expect(got).toEqual(['né']);
});

test('bad arguments fail with the cause, and send nothing', async () => {
  const { client } = pipePair();
  const loop = {};
  loop.loop = loop;
  await expectFailure(client.sendString('', 'x'), 'INVALID_ARGUMENT', 'handler name');
  await expectFailure(client.sendString('é'.repeat(128), 'x'), 'INVALID_ARGUMENT', '255 bytes');
  await expectFailure(client.sendString('é'.repeat(127), 'x'), 'NO_HANDLER');
  await expectFailure(client.sendString('a', 7), 'INVALID_ARGUMENT', 'string');
  await expectFailure(client.sendBytes('a', 7), 'INVALID_ARGUMENT', 'bytes');
  await expectFailure(client.sendStream('a', 7), 'INVALID_ARGUMENT', 'source');
  await expectFailure(client.sendString('a', '', { meta: loop }), 'INVALID_ARGUMENT', 'JSON');
  await expectFailure(
    client.sendString('a', '', { meta: 'x'.repeat(64 * KiB - 1) }),
    'LIMIT_EXCEEDED',
    'meta',
  );
  await expectFailure(client.sendString('a', '', { meta: 'x'.repeat(64 * KiB - 2) }), 'NO_HANDLER');
  await expectFailure(
    client.sendString('a', '', { priority: 'urgent' }),
    'INVALID_ARGUMENT',
    'priority',
  );
  expect(() => client.setHandler('a', 7)).toThrow(/function or a writable/);
  expect(() => pipePair({ chunkSize: 10 })).toThrow(/chunkSize must be/);
  expect(() => pipePair({ framing: 'lines' })).toThrow(/framing must be/);
  expect(() => pipePair({ limits: { maxStreams: 1 } })).toThrow(/no limit called maxStreams/);
});
