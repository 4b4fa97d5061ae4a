import { getEventListeners, once } from 'node:events';
import { createReadStream, createWriteStream } from 'node:fs';
import { ServerResponse } from 'node:http';
import { PassThrough, Readable, Writable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { bytesCollectorGenerator, stringCollectorGenerator } from '../../src/index.js';
import { scratchFolder } from '../support/cleanups.js';
import { FRAMINGS, pipePair, SETUPS } from '../support/pairs.js';
import { END } from '../support/spec.js';
import {
  deferred,
  dice,
  expectError,
  expectFailure,
  hashing,
  KiB,
  MiB,
  never,
  noise,
  repeating,
  sha256,
  until,
} from '../support/streams.js';

const BYTES = noise(300 * KiB);
const pieces = () => [
  BYTES.subarray(0, 10),
  Buffer.alloc(0),
  BYTES.subarray(10, 100 * KiB),
  BYTES.subarray(100 * KiB),
];
const errorOf = async (stream) => stream.errored ?? (await once(stream, 'error'))[0];

describe.each(SETUPS)('$name', ({ pair }) => {
  test('every kind of source arrives whole, and so does an empty one', async () => {
    const { client, server } = await pair();
    const got = [];
    server.setHandler(
      'bytes',
      bytesCollectorGenerator((bytes) => got.push(sha256(bytes))),
    );
    async function* reusing() {
      const buffer = Buffer.alloc(10 * KiB);
      for (let at = 0; at < BYTES.length; at += buffer.length)
        yield buffer.fill(BYTES.subarray(at, at + buffer.length));
    }
    const sources = [
      BYTES,
      new Blob([BYTES]),
      pieces(),
      Readable.from(pieces()),
      new Blob(pieces()).stream(),
      reusing(),
    ];
    for (const source of sources) await client.sendStream('bytes', source);
    for (const source of [[], Readable.from([]), new Blob([]), Buffer.alloc(0)])
      await client.sendStream('bytes', source);
    expect(got).toEqual([...sources.map(() => sha256(BYTES)), ...Array(4).fill(sha256(''))]);
  });

  test('a send resolves only when its Node or web writable has finished', async () => {
    const { client, server } = await pair();
    const events = [];
    const finish = () =>
      new Promise((resolve) => setImmediate(() => resolve(events.push('finished'))));
    const chunks = [];
    server.setHandler(
      'node',
      async () =>
        new Writable({
          write: (chunk, _e, done) => done(void chunks.push(chunk)),
          final: (done) => finish().then(() => done()),
        }),
    );
    server.setHandler(
      'web',
      () => new WritableStream({ write: (chunk) => void chunks.push(chunk), close: finish }),
    );
    for (const name of ['node', 'web']) {
      await client.sendStream(name, pieces()).then(() => events.push('sent'));
      await client.sendString(name, '!').then(() => events.push('sent'));
      expect(sha256(Buffer.concat(chunks.splice(0)))).toBe(
        sha256(Buffer.concat([BYTES, Buffer.from('!')])),
      );
    }
    expect(events).toEqual(Array(4).fill(['finished', 'sent']).flat());
  });

  test('progress rises to the total, and a wrong size fails the send', async () => {
    const { client, server } = await pair();
    server.setHandler('sink', () => hashing());
    const reports = [];
    await client.sendStream('sink', repeating(8 * MiB), {
      size: 8 * MiB,
      onProgress: (report) => reports.push(report),
    });
    expect(reports.length).toBeGreaterThan(2);
    expect(reports.every(({ bytes }, index) => bytes > (reports[index - 1]?.bytes ?? 0))).toBe(
      true,
    );
    expect(reports.at(-1)).toEqual({ bytes: 8 * MiB, total: 8 * MiB });
    await expectFailure(
      client.sendStream('sink', ['abc'], { size: 2 }),
      'INVALID_ARGUMENT',
      'size',
    );
    await expectFailure(
      client.sendStream('sink', ['abc'], { size: 4 }),
      'INVALID_ARGUMENT',
      'size',
    );
  });

  test('a sink destroyed after one chunk rejects the send and destroys its endless source', async () => {
    const { client, server } = await pair();
    const sink = hashing(never);
    server.setHandler('sink', sink);
    sink.started.then(() => sink.destroy());
    const source = repeating();
    await expectFailure(client.sendStream('sink', source), 'HANDLER_FAILED', 'destroyed');
    expect(source.destroyed).toBe(true);
  });

  test('a sink that fails, or was spoiled before its message, names the cause', async () => {
    const { client, server } = await pair();
    const spoiled = createWriteStream(`${scratchFolder()}/no/such/folder`);
    server.setHandler('spoiled', spoiled);
    server.setHandler(
      'full',
      () => new Writable({ write: (_c, _e, done) => done(new Error('ENOSPC')) }),
    );
    server.setHandler(
      'web',
      () => new WritableStream({ write: () => Promise.reject(new Error('web broke')) }),
    );
    await new Promise((resolve) => spoiled.once('close', resolve));
    await expectFailure(client.sendStream('spoiled', repeating()), 'HANDLER_FAILED', 'ENOENT');
    await expectFailure(client.sendStream('full', repeating()), 'HANDLER_FAILED', 'ENOSPC');
    await expectFailure(client.sendStream('web', repeating()), 'HANDLER_FAILED', 'web broke');
  });

  test('odd sources and sinks neither hang a send nor end the process', async () => {
    const { client, server } = await pair();
    server.setHandler('sink', () => hashing());
    server.setHandler('left', () => Object.assign(new ServerResponse({}), { destroyed: true }));
    await expectFailure(client.sendStream('left', BYTES), 'HANDLER_FAILED', 'destroyed');
    await client.sendStream(
      'sink',
      Readable.from(pieces()).on('readable', () => {}),
    );
    function* empties() {
      for (;;) yield Buffer.alloc(0);
    }
    await expectFailure(
      client.sendStream('sink', empties(), { signal: AbortSignal.timeout(5) }),
      'CANCELED',
    );
    const onProgress = () => Promise.reject(new Error('async broke'));
    await expectFailure(
      client.sendStream('sink', repeating(), { onProgress }),
      'CANCELED',
      'async broke',
    );
  });

  test('a failing source is an error at the receiver, never an end', async () => {
    const { client, server } = await pair();
    const sink = hashing();
    server.setHandler('sink', sink);
    async function* failing() {
      yield BYTES;
      throw new Error('disk broke');
    }
    await expectFailure(client.sendStream('sink', failing()), 'CANCELED', 'disk broke');
    await expectError(errorOf(sink), 'CANCELED', 'disk broke');
    expect(sink.writableEnded).toBe(false);
    server.setHandler('sink', () => hashing());
    await expectFailure(
      client.sendStream('sink', createReadStream(`${scratchFolder()}/missing`)),
      'CANCELED',
      'ENOENT',
    );
    await expectFailure(client.sendStream('sink', [{}]), 'INVALID_ARGUMENT', 'object');
  });

  test('a cancel releases a source that is in the middle of a read, and the sink', async () => {
    const { client, server } = await pair();
    const canceled = deferred();
    const idle = new PassThrough();
    idle.write('x');
    const web = new ReadableStream({
      start: (controller) => controller.enqueue('x'),
      cancel: canceled.resolve,
    });
    for (const source of [idle, web]) {
      const sink = hashing();
      server.setHandler('sink', sink);
      const stop = new AbortController();
      const sent = client.sendStream('sink', source, { signal: stop.signal });
      await sink.started;
      stop.abort();
      await expectFailure(sent, 'CANCELED');
      await expectError(errorOf(sink), 'CANCELED');
    }
    expect(idle.destroyed).toBe(true);
    await expectError(canceled.promise, 'CANCELED');
  });

  test('a small message overtakes an endless, always-ready stream', async () => {
    const { client, server } = await pair();
    const sink = hashing();
    const stop = new AbortController();
    server.setHandler('sink', sink);
    server.setHandler(
      'stop',
      stringCollectorGenerator(() => stop.abort()),
    );
    const sent = client.sendStream('sink', repeating(), { signal: stop.signal });
    await until(() => expect(sink.bytes).toBeGreaterThan(4 * MiB));
    expect(client.stats().streams).toMatchObject([{ name: 'sink', direction: 'send' }]);
    await client.sendString('stop', '');
    await expectFailure(sent, 'CANCELED');
  });
});

describe.each(FRAMINGS)('%s framing', (framing) => {
  test('unread streams of 100 MB stall only themselves, in flat memory, and are whole later', async () => {
    const { client, server } = await SETUPS.find(
      ({ name }) => name === `${framing} over a WebSocket`,
    ).pair();
    const gate = deferred();
    const sinks = [];
    server.setHandler('unread', () => sinks[sinks.push(hashing(gate.promise)) - 1]);
    server.setHandler('read', () => hashing());
    const sources = Array.from({ length: 12 }, () => repeating(100e6));
    const unread = sources.map((source) => client.sendStream('unread', source));
    await client.sendStream('read', repeating(100e6));
    expect(Math.max(...sources.map((source) => source.given))).toBeLessThan(512 * KiB);
    expect(server.stats().bufferedBytes).toBeLessThanOrEqual(12 * 32 * KiB);
    gate.resolve();
    await Promise.all(unread);
    expect(sinks.map((sink) => sink.digest())).toEqual(
      Array(12).fill(sha256(Buffer.alloc(100e6, noise(64 * KiB)))),
    );
  });

  test('streams that stall after their windows grew cannot take the pool from a new one', async () => {
    const { client, server } = pipePair({ framing, limits: { maxBufferedBytes: MiB } });
    const stop = new AbortController();
    let stalled = 0;
    server.setHandler('stalls', () => {
      let bytes = 0;
      return new Writable({
        write(chunk, _encoding, done) {
          bytes += chunk.length;
          if (bytes < MiB) done();
          else stalled++;
        },
      });
    });
    server.setHandler('read', () => hashing());
    for (let n = 0; n < 40; n++) client.sendStream('stalls', repeating(), { signal: stop.signal });
    await until(() => expect(stalled).toBe(40));
    await client.sendStream('read', repeating(8 * MiB));
    expect(server.stats().bufferedBytes).toBeLessThanOrEqual(MiB + 40 * 32 * KiB);
    stop.abort();
  });

  test('both sides send 50 streams at once over a carrier that holds 10 KiB', async () => {
    const { client, server } = pipePair({ framing }, { capacity: 10 * KiB });
    const sinks = [];
    for (const side of [client, server])
      side.setHandler('sink', () => sinks[sinks.push(hashing()) - 1]);
    await Promise.all(
      [client, server].flatMap((side) =>
        Array.from({ length: 50 }, () => side.sendStream('sink', pieces())),
      ),
    );
    expect(sinks.map((sink) => sink.digest())).toEqual(Array(100).fill(sha256(BYTES)));
  });

  test('50,000 streams that end, abort or are refused leave no table entry or listener', async () => {
    const { client, server } = pipePair({ framing });
    const shared = new AbortController();
    server.setHandler('ends', () => hashing());
    server.setHandler('aborts', () => hashing());
    const outcomes = {};
    const one = async (n) => {
      const stop = new AbortController();
      const name = ['ends', 'aborts', `refused-${n}`][n % 3];
      const source =
        name === 'aborts' ? new ReadableStream({ start: (c) => c.enqueue('x') }) : ['x'];
      const options =
        name === 'aborts'
          ? { signal: stop.signal, onProgress: () => stop.abort('enough') }
          : { signal: shared.signal };
      const outcome = await client.sendStream(name, source, options).then(
        () => 'ok',
        (error) => error.code,
      );
      outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    };
    for (let base = 0; base < 50_000; base += 2500)
      await Promise.all(Array.from({ length: 2500 }, (_, n) => one(base + n)));
    expect(outcomes).toEqual({ ok: 16667, CANCELED: 16667, NO_HANDLER: 16666 });
    expect(getEventListeners(shared.signal, 'abort')).toEqual([]);
  });

  test('under any splits, interleaving and cancels, what resolves has arrived whole and in order', async () => {
    const plan = fc.record({
      fromClient: fc.boolean(),
      call: fc.constantFrom('sendBytes', 'sendStream'),
      name: fc.constantFrom('a', 'b'),
      size: fc.oneof(fc.nat(100), fc.nat(40 * KiB), fc.nat(300 * KiB)),
      dense: fc.boolean(),
      priority: fc.constantFrom('high', 'normal', 'low'),
      cancelAfterTurns: fc.option(fc.nat(6), { freq: 2 }),
    });
    await fc.assert(
      fc.asyncProperty(
        fc.array(plan, { maxLength: 20, size: 'max' }),
        fc.nat(),
        async (plans, seed) => {
          const roll = dice(seed);
          const limits = {
            maxOpenStreams: 1 + roll(5),
            maxCollectedBytes: 1 + roll(MiB),
            maxCallbacks: 1 + roll(3),
          };
          const { client, server } = pipePair(
            { framing, limits, chunkSize: KiB + roll(64 * KiB) },
            { cut: () => 1 + roll(9000) },
          );
          const got = new Map();
          const collector = bytesCollectorGenerator((bytes, { meta }) => {
            got.set(meta, sha256(bytes));
            return roll(2) ? new Promise(setImmediate) : undefined;
          });
          for (const side of [client, server])
            for (const name of ['a', 'b']) side.setHandler(name, collector);
          const payloads = plans.map(({ size, dense }, n) =>
            dense ? Buffer.alloc(size, END) : noise(size, n),
          );
          const sends = plans.map(
            async ({ fromClient, call, name, priority, cancelAfterTurns }, meta) => {
              const stop = new AbortController();
              const sent = (fromClient ? client : server)[call](name, payloads[meta], {
                meta,
                priority,
                signal: stop.signal,
              });
              if (cancelAfterTurns === null) return sent.then(() => true);
              for (let turn = 0; turn < cancelAfterTurns; turn++) await new Promise(setImmediate);
              stop.abort();
              return sent.then(
                () => true,
                (error) => expectError(error, 'CANCELED').then(() => false),
              );
            },
          );
          for (const [n, resolved] of (await Promise.all(sends)).entries()) {
            if (resolved || got.has(n)) expect(got.get(n)).toBe(sha256(payloads[n]));
          }
          for (const lane of ['a true', 'a false', 'b true', 'b false']) {
            const order = [...got.keys()].filter(
              (n) =>
                plans[n].call === 'sendBytes' && `${plans[n].name} ${plans[n].fromClient}` === lane,
            );
            expect(order).toEqual(order.toSorted((a, b) => a - b));
          }
          await client.close();
          expect(await Promise.all([client.closed, server.closed])).toEqual([undefined, undefined]);
        },
      ),
    );
  });
});
