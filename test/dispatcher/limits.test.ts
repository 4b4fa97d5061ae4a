import { PassThrough } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { stringCollectorGenerator } from '../../src/index.js';
import { FRAMINGS, pipePair } from '../support/pairs.js';
import {
  deferred,
  expectFailure,
  hashing,
  KiB,
  MiB,
  repeating,
  until,
} from '../support/streams.js';

const many = (count, make) => Array.from({ length: count }, (_, n) => make(n));

describe.each(FRAMINGS)('%s framing', (framing) => {
  test('streams over the limit queue unread, and a small message passes them', async () => {
    const { client, server } = pipePair({ framing, limits: { maxOpenStreams: 2 } });
    const gate = deferred();
    let opened = 0;
    server.setHandler('sink', () => {
      opened++;
      return hashing(gate.promise);
    });
    server.setHandler(
      'kill',
      stringCollectorGenerator(() => {}),
    );
    const sources = many(5, () => repeating(MiB));
    const sends = sources.map((source) => client.sendStream('sink', source));
    await client.sendString('kill', 'now');
    expect([opened, sources[4].given]).toEqual([2, 0]);
    gate.resolve();
    await Promise.all(sends);
    expect(opened).toBe(5);
  });

  test('no more than maxCallbacks run at once, and the rest follow in order', async () => {
    const { client, server } = pipePair({ framing, limits: { maxCallbacks: 3 } });
    const gate = deferred();
    const started = [];
    server.setHandler(
      'work',
      stringCollectorGenerator((text) => started.push(Number(text)) && gate.promise),
    );
    const sends = many(10, (n) => client.sendString('work', String(n)));
    await until(() => expect(server.stats().pendingReceives).toBe(10));
    expect(started).toEqual([0, 1, 2]);
    gate.resolve();
    await Promise.all(sends);
    expect(started).toEqual(many(10, (n) => n));
  });

  test('floods to stuck handlers are bounded, and hold back no other handler', async () => {
    const { client, server } = pipePair({ framing, limits: { maxPendingBytes: MiB } });
    const gate = deferred();
    server.setHandler(
      'kill',
      stringCollectorGenerator(() => {}),
    );
    const sends = many(10, (n) => {
      server.setHandler(
        `stuck${n}`,
        stringCollectorGenerator(() => gate.promise),
      );
      return many(500, () => client.sendString(`stuck${n}`, 'x'.repeat(4 * KiB)));
    });
    for (let n = 0; n < 20; n++) await client.sendString('kill', 'now');
    expect(server.stats().pendingReceives).toBeLessThan(256);
    gate.resolve();
    await Promise.all(sends.flat());
  });

  test('large messages beyond the collectors’ budget all finish, oldest first', async () => {
    const { client, server } = pipePair({ framing, limits: { maxCollectedBytes: MiB } });
    let most = 0;
    const got = [];
    const watch = () => {
      most = Math.max(
        most,
        server.stats().streams.reduce((sum, { bytes }) => sum + bytes, 0) -
          server.stats().bufferedBytes,
      );
    };
    server.setHandler(
      'text',
      stringCollectorGenerator((text) => got.push(text[0])),
    );
    await Promise.all(
      many(8, (n) => client.sendString('text', String(n).repeat(4 * MiB), { onProgress: watch })),
    );
    expect(got.join('')).toBe('01234567');
    expect(most).toBeLessThan(6 * MiB);
  });

  test.each([
    ['callbacks', { maxCallbacks: 2 }, 'x'],
    ['pending bytes', { maxPendingBytes: 128 * KiB }, 'x'.repeat(16 * KiB)],
    ['stream slots', { maxOpenStreams: 2 }, 'x'.repeat(20 * KiB)],
    ['collector room', { maxCollectedBytes: 100 * KiB }, 'x'.repeat(200 * KiB)],
  ])(
    'callbacks that await each other over a limit on %s end with LIMIT_EXCEEDED',
    async (_name, limits, text) => {
      const { client, server } = pipePair({ framing, limits, limitWaitMs: 50 });
      for (const side of [client, server]) {
        side.setHandler(
          'hop',
          stringCollectorGenerator(
            (_text, { meta }) => meta > 0 && side.sendString('hop', text, { meta: meta - 1 }),
          ),
        );
      }
      await Promise.all(
        [client, server].flatMap((side) =>
          many(4, () =>
            expectFailure(
              side.sendString('hop', text, { meta: 100 }),
              'LIMIT_EXCEEDED',
              Object.keys(limits)[0],
            ),
          ),
        ),
      );
      await client.sendString('hop', text, { meta: 0 });
    },
  );

  test('an idle stream into one collector does not keep the budget from others', async () => {
    const { client, server } = pipePair({ framing, limits: { maxCollectedBytes: MiB } });
    for (const name of ['idle', 'busy'])
      server.setHandler(
        name,
        stringCollectorGenerator(() => {}),
      );
    const idle = new PassThrough();
    idle.write('x');
    const first = client.sendStream('idle', idle);
    await until(() => expect(server.stats().streams).toMatchObject([{ bytes: 1 }]));
    await Promise.all([
      ...many(3, () => client.sendString('busy', 'x'.repeat(2 * MiB))),
      client.sendStream('busy', ['x'.repeat(2 * MiB)]),
    ]);
    idle.end();
    await first;
  });

  test('a stream queued behind stalled ones fails in the end, and is released', async () => {
    const { client, server } = pipePair({
      framing,
      limits: { maxOpenStreams: 1 },
      limitWaitMs: 50,
    });
    server.setHandler('sink', () => hashing());
    const idle = new PassThrough();
    const first = client.sendStream('sink', idle);
    const source = repeating();
    await expectFailure(client.sendStream('sink', source), 'LIMIT_EXCEEDED', 'maxOpenStreams');
    expect(source.destroyed).toBe(true);
    idle.end();
    await first;
  });

  test('a queue that one handler has filled still takes some small messages to others', async () => {
    const { client, server } = pipePair({ framing, limits: { maxQueuedBytes: MiB } });
    const names = many(50, (n) => `handler ${n}`);
    for (const name of names)
      server.setHandler(
        name,
        stringCollectorGenerator(() => {}),
      );
    const sends = names.map((name) => many(70, () => client.sendString(name, 'x'.repeat(16_000))));
    const taken = [];
    for (const each of sends) {
      const outcomes = await Promise.allSettled(each);
      taken.push(outcomes.filter(({ status }) => status === 'fulfilled').length);
    }
    // The limit, then half of it for each, until the reserve is used up.
    expect([taken[0], taken[1], taken[30], taken.at(-1)]).toEqual([64, 33, 33, 0]);
  });

  test('sends that nobody awaits cannot queue without bound', async () => {
    const { client, server } = pipePair({ framing, limits: { maxQueuedBytes: MiB } });
    server.setHandler(
      'text',
      stringCollectorGenerator(() => {}),
    );
    const sends = many(4, () => client.sendString('text', 'x'.repeat(300 * KiB)));
    await expectFailure(sends.pop(), 'LIMIT_EXCEEDED', 'maxQueuedBytes');
    await Promise.all(sends);
    await client.sendString('text', 'x'.repeat(2 * MiB));
  });
});
