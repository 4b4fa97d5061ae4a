// @module-tag long
import { getEventListeners } from 'node:events';
import { Writable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { bytesCollectorGenerator } from '../../src/index.js';
import { FRAMINGS, pipePair, SETUPS } from '../support/pairs.js';
import { END } from '../support/spec.js';
import {
  deferred,
  dice,
  expectError,
  hashing,
  KiB,
  MiB,
  noise,
  repeating,
  sha256,
  until,
} from '../support/streams.js';
import { BYTES, pieces } from './pieces.js';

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
