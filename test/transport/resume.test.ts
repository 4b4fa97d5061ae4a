import { createHash } from 'node:crypto';
import { finished } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import { connect, listen, stringCollectorGenerator } from '../../src/index.js';
import { Outage } from '../../src/session/outage.js';
import { backOffMs } from '../../src/transport/reconnect.js';
import { closeLater } from '../support/cleanups.js';
import { FlakyLink, nextEvent } from '../support/flaky-link.js';
import { FRAMINGS, socketPair } from '../support/pairs.js';
import { World } from '../support/simulation.js';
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

async function flakyPair(options = {}) {
  const link = new FlakyLink();
  const pair = await socketPair(options, link.route);
  const got = [];
  for (const side of [pair.client, pair.server]) {
    side.setHandler(
      'log',
      stringCollectorGenerator((text) => got.push(text)),
    );
  }
  return { link, got, ...pair };
}

/** Every chunk differs, and all are the one buffer, overwritten as soon as it has been taken. */
function* reusedBuffer(size, seed, hash) {
  const buffer = noise(64 * KiB, seed);
  for (let at = 0; at < size; at += buffer.length) {
    for (let word = 0; word < buffer.length; word += 512) buffer.writeUInt32LE(at + word, word);
    hash.update(buffer);
    yield buffer;
  }
}

describe.each(FRAMINGS)('%s framing', (framing) => {
  test(
    '1 GiB and 100,000 strings each way pass through 100 cuts, once and in order',
    { tags: 'long' },
    async () => {
      const { link, client, server } = await flakyPair({ framing });
      const roll = dice(FRAMINGS.indexOf(framing) + 41);
      const cuts = { handshake: 0, replay: 0, flowing: 0 };
      const allowed = { up: 0, down: 0 };
      const plan = (passage) => {
        if (link.passages.length > 100) return;
        const kind = ['handshake', 'replay', 'flowing', 'flowing', 'flowing'][roll(5)];
        const bytes = {
          handshake: 1 + roll(450),
          replay: 600 + roll(40 * KiB),
          flowing: roll(16 * MiB),
        };
        // Both ways have a budget, or the faster one could finish before the cuts were used up.
        passage.budget = { up: 8 * MiB, down: 8 * MiB };
        passage.budget[roll(2) ? 'up' : 'down'] = 1 + bytes[kind];
        for (const way of ['up', 'down']) allowed[way] += passage.budget[way];
        cuts[kind]++;
      };
      plan(link.current);
      link.onPassage = plan;

      const oneWay = async (from, to, seed) => {
        let next = 0;
        to.setHandler(
          'number',
          stringCollectorGenerator((text) => {
            if (text !== `n${next++}`) throw new Error(`${text} came in place of n${next - 1}`);
          }),
        );
        const streams = [0, 1, 2, 3].map(async (index) => {
          const [sink, sent] = [hashing(), createHash('sha256')];
          to.setHandler(`bulk${index}`, sink);
          await from.sendStream(`bulk${index}`, reusedBuffer(256 * MiB, seed + index, sent));
          expect([sink.bytes, sink.digest()]).toEqual([256 * MiB, sent.digest('hex')]);
        });
        const numbers = async () => {
          for (let n = 0; n < 100_000; n += 500) {
            await Promise.all(
              Array.from({ length: 500 }, (_, k) => from.sendString('number', `n${n + k}`)),
            );
          }
        };
        await Promise.all([...streams, numbers()]);
        expect(next).toBe(100_000);
      };
      await Promise.all([oneWay(client, server, 10), oneWay(server, client, 20)]);
      expect(Math.max(allowed.up, allowed.down)).toBeLessThan(1024 * MiB);
      expect(link.passages.filter((passage) => passage.spent)).toHaveLength(100);
      expect(Math.min(...Object.values(cuts))).toBeGreaterThan(10);
    },
    240_000,
  );

  test('a cut at any byte of a short exchange loses and doubles nothing', async () => {
    const { link, got, client } = await flakyPair({ framing });
    const expected = [];
    for (const way of ['up', 'down']) {
      for (let at = 1; at < 70; at++) {
        const resumed = nextEvent(client, 'resume');
        const passage = link.current;
        passage.budget[way] = at;
        while (!passage.spent) {
          expected.push(`${way} ${at} ${expected.length} 漢字`);
          await client.sendString('log', expected.at(-1));
        }
        await resumed;
      }
    }
    expect(got).toEqual(expected);
  });
});

test('both sides hear of a cut and of the resume, and sends made in between arrive', async () => {
  const { link, got, client, server } = await flakyPair();
  const events = [];
  for (const [name, side] of Object.entries({ client, server })) {
    side.on('disconnect', (error) => events.push(`${name} ${error.code}`));
    side.on('resume', () => events.push(`${name} resumed`));
  }
  link.takeDown();
  await until(() => expect(link.tries.length).toBeGreaterThan(2));
  const bytes = Buffer.from('before');
  const sends = [client.sendBytes('log', bytes), server.sendString('log', 'back')];
  bytes.fill('!');
  link.down = false;
  await Promise.all(sends);
  expect(got.sort()).toEqual(['back', 'before']);
  expect(events.slice(0, 2).sort()).toEqual(['client CONNECTION_LOST', 'server CONNECTION_LOST']);
  expect(events.slice(2)).toEqual(['server resumed', 'client resumed']);
});

test('a buffer that is reused after a duplex write does not change the replay', async () => {
  const { link, client, server } = await flakyPair();
  const sink = hashing();
  server.setDuplexHandler('take', (stream) => stream.end().pipe(sink));
  const stream = client.openStream('take').resume();
  link.current.silence();
  const buffer = noise(12 * KiB);
  await new Promise((written) => stream.write(buffer, written));
  buffer.fill(0);
  link.current.cut();
  await finished(stream.end());
  await finished(sink);
  expect(sink.digest()).toBe(sha256(noise(12 * KiB)));
});

test('pauses between tries grow, are capped, and differ among clients', () => {
  const pauses = (downForMs) => Array.from({ length: 200 }, () => backOffMs(downForMs));
  expect(Math.max(...pauses(0))).toBeLessThan(Math.min(...pauses(1000)));
  expect(Math.min(...pauses(0))).toBeGreaterThanOrEqual(50);
  expect(Math.max(...pauses(1e9))).toBeLessThanOrEqual(2000);
  expect(new Set(pauses(1000)).size).toBeGreaterThan(100);
});

test('past the window all that is pending fails, on both sides, with the last cause', async () => {
  const { link, client, server } = await flakyPair({ resumeWindowMs: 400 });
  const [sink, source] = [hashing(never), repeating()];
  server.setHandler('sink', sink);
  const sent = client.sendStream('sink', source);
  await sink.started;
  link.takeDown();
  await expectFailure(sent, 'CONNECTION_LOST', /within 400 ms: Cannot connect to ws:/);
  await expectFailure(finished(sink), 'CONNECTION_LOST', '400 ms');
  await expectError(server.closed, 'CONNECTION_LOST');
  expect(source.destroyed).toBe(true);
});

test('a link that opens every time and carries nothing does not renew the window', async () => {
  const { link, client } = await flakyPair({ resumeWindowMs: 500 });
  client.on('resume', () => link.current.cut());
  link.current.cut();
  await expectFailure(client.sendString('log', 'x'), 'CONNECTION_LOST');
  expect(link.passages.length).toBeGreaterThan(1);
});

test.each([
  ['the client', { resume: false }, {}],
  ['the server', {}, { resume: false }],
])('with resume off at %s, a cut is an error at the reader', async (_side, near, far) => {
  const sink = hashing();
  const server = closeLater(await listen({ port: 0, ...far }, (d) => d.setHandler('sink', sink)));
  const link = new FlakyLink();
  const client = await connect(await link.route(server), near);
  link.current.budget.up = MiB;
  await expectFailure(client.sendStream('sink', repeating()), 'CONNECTION_LOST', 'may not have');
  await expectFailure(finished(sink), 'CONNECTION_LOST');
  expect(link.tries).toHaveLength(1);
});

test('a server that was restarted says so, and the client does not wait out the window', async () => {
  const { link, client } = await flakyPair({ resumeWindowMs: 600_000 });
  link.target = closeLater(await listen({ port: 0 }, () => {})).port;
  link.current.cut();
  await expectFailure(client.sendString('log', ''), 'CONNECTION_LOST', 'no longer has the session');
});

test("the old socket's close, when it comes after the resume, changes nothing", async () => {
  const { link, got, client, server } = await flakyPair();
  const old = link.current;
  old.silence();
  const lost = client.sendString('log', 'swallowed');
  const resumed = nextEvent(server, 'resume');
  old.near.destroy();
  await Promise.all([resumed, lost]);
  old.far.resetAndDestroy();
  await Promise.all([client.sendString('log', 'up'), server.sendString('log', 'down')]);
  expect(got.sort()).toEqual(['down', 'swallowed', 'up']);
  expect(link.passages).toHaveLength(2);
});

test('a wait on a limit outlasts a cut that nobody has noticed yet', async () => {
  const { link, client, server } = await flakyPair({
    limitWaitMs: 500,
    heartbeatMs: 400,
    limits: { maxOpenStreams: 1 },
  });
  server.setHandler('sink', () => hashing());
  link.current.silence();
  await Promise.all([1, 2, 3].map(() => client.sendStream('sink', noise(100 * KiB))));
  expect(link.passages.length).toBeGreaterThan(1);
});

test('a try that gets no answer does not hold up the next', async () => {
  const { link, client } = await flakyPair({ handshakeTimeoutMs: 600_000 });
  link.onPassage = (passage) => link.passages.length === 2 && passage.silence();
  link.current.cut();
  await client.sendString('log', '');
  expect(link.passages).toHaveLength(3);
});

test('bytes that arrive renew the window, though no acknowledgement has', () => {
  const world = new World({ megabits: 1, roundTripMs: 1 });
  const outage = new Outage(world.clock(0, 1, 1), 1000);
  const cutAfter = (acknowledged, received) => {
    outage.stop();
    world.run(5000);
    return outage.start(acknowledged, received, () => {});
  };
  const downFor = [cutAfter(9, 0), cutAfter(9, 50), cutAfter(9, 99), cutAfter(11, 99)];
  expect(downFor).toEqual([0, 0, 5000, 0]);
});

test('a session that a progress callback ends during its resume stays ended', async () => {
  const { link, client, server } = await flakyPair();
  const sink = hashing(never);
  server.setHandler('sink', sink);
  const events = [];
  client.on('resume', () => events.push('resume'));
  link.current.silent.down = true;
  const sent = client.sendStream('sink', repeating(), { onProgress: () => client.destroy() });
  await sink.started;
  link.current.cut();
  await expectFailure(sent, 'CLOSED');
  await server.closed;
  expect(events).toEqual([]);
});

describe('closing while the link is down', () => {
  test('waits for the resume, and loses no tail', async () => {
    const { link, got, client, server } = await flakyPair();
    link.takeDown();
    await nextEvent(client, 'disconnect');
    void client.sendString('log', 'last words');
    const closing = client.close();
    link.down = false;
    await closing;
    expect([await client.closed, await server.closed, got]).toEqual([
      undefined,
      undefined,
      ['last words'],
    ]);
  });

  test('waits for the resume if a result has yet to arrive', async () => {
    const { link, client, server } = await flakyPair();
    const closing = deferred();
    client.setHandler(
      'quit',
      stringCollectorGenerator(() => {
        link.current.silence();
        closing.resolve(client.close());
        setImmediate(() => link.current.cut());
      }),
    );
    await server.sendString('quit', '');
    await closing.promise;
  });

  test('ends at once if nothing is pending', async () => {
    const { link, client } = await flakyPair({ closeTimeoutMs: 600_000 });
    link.takeDown();
    await nextEvent(client, 'disconnect');
    await client.close();
    expect(await client.closed).toBeUndefined();
  });

  test('a draining server keeps its port for a handler that outlasts the call', async () => {
    const { link, client, server, listener } = await flakyPair();
    const gate = deferred();
    server.setHandler(
      'slow',
      stringCollectorGenerator(() => gate.promise),
    );
    const sent = client.sendString('slow', '');
    await client.sendString('log', '');
    await listener.close();
    link.current.cut();
    await nextEvent(client, 'resume');
    gate.resolve();
    await sent;
  });

  test('a draining server lets its client resume and finish, and takes no new one', async () => {
    const { link, client, server, listener } = await flakyPair();
    const gate = deferred();
    const sink = hashing(gate.promise);
    server.setHandler('sink', sink);
    const sent = client.sendStream('sink', noise(MiB));
    await sink.started;
    const closing = listener.close();
    await expectFailure(connect(listener.url), 'CONNECTION_FAILED', 'shutting down');
    link.current.cut();
    await nextEvent(client, 'resume');
    gate.resolve();
    await Promise.all([sent, closing]);
    expect(sink.digest()).toBe(sha256(noise(MiB)));
  });
});
