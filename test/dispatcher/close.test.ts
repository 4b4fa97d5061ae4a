import { finished } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import { connect, listen, stringCollectorGenerator } from '../../src/index.js';
import { closeLater } from '../support/cleanups.js';
import { built, start } from '../support/command.js';
import { FRAMINGS, pipePair, SETUPS } from '../support/pairs.js';
import {
  deferred,
  expectError,
  expectFailure,
  hashing,
  KiB,
  MiB,
  never,
  repeating,
} from '../support/streams.js';

describe.each(SETUPS)('$name', ({ pair }) => {
  test('close lets messages under way finish, and refuses new ones both ways', async () => {
    const { client, server } = await pair();
    const gate = deferred();
    const sinks = [hashing(gate.promise), hashing(gate.promise)];
    client.setHandler('sink', sinks[0]);
    server.setHandler('sink', sinks[1]);
    const sends = [server, client].map((side) => side.sendStream('sink', repeating(MiB)));
    await Promise.all(sinks.map((sink) => sink.started));
    const closing = client.close();
    await expectFailure(client.sendString('any', ''), 'CLOSED');
    await expectFailure(server.sendString('any', ''), 'CLOSED');
    await expectFailure(server.sendString('any', ''), 'CLOSED');
    gate.resolve();
    await Promise.all([closing, ...sends]);
    expect(sinks.map((sink) => sink.bytes)).toEqual([MiB, MiB]);
    expect([await client.closed, await server.closed]).toEqual([undefined, undefined]);
    await expectFailure(client.sendString('any', ''), 'CLOSED');
  });

  test('at the deadline, what is left fails on both sides', async () => {
    const { client, server } = await pair();
    const sink = hashing(never);
    server.setHandler('sink', sink);
    const sent = client.sendStream('sink', repeating());
    await sink.started;
    await client.close({ timeoutMs: 20 });
    await expectFailure(sent, 'CLOSED', 'did not finish in 20 ms');
    await expectFailure(finished(sink), 'CLOSED');
  });

  test.each(['at once', 'after an await'])(
    'a callback may await close %s, and its send succeeds',
    { tags: 'long' },
    async (when) => {
      const { client, server } = await pair({ closeTimeoutMs: 600_000 });
      server.setHandler(
        'quit',
        stringCollectorGenerator(async () => {
          if (when !== 'at once') await new Promise(setImmediate);
          await server.close();
        }),
      );
      await client.sendString('quit', '');
      expect([await client.closed, await server.closed]).toEqual([undefined, undefined]);
    },
  );

  test('destroy fails everything at once, with its cause', async () => {
    const { client, server } = await pair();
    const sink = hashing(never);
    const unused = hashing();
    server.setHandler('sink', sink);
    server.setHandler('unused', unused);
    const source = repeating();
    const sent = client.sendStream('sink', source);
    await sink.started;
    client.destroy(new Error('fire'));
    await expectFailure(sent, 'CLOSED', 'fire');
    await expectError(client.closed, 'CLOSED', 'fire');
    await expectError(server.closed, 'CONNECTION_LOST', 'fire');
    await expectFailure(finished(sink), 'CONNECTION_LOST');
    await expectFailure(finished(unused), 'CONNECTION_LOST');
    expect(source.destroyed).toBe(true);
  });
});

describe.each(FRAMINGS)('%s framing', (framing) => {
  test('send and then close at once, 200 times, loses no tail', { tags: 'long' }, async () => {
    let got = 0;
    const server = closeLater(
      await listen({ port: 0 }, (dispatcher) =>
        dispatcher.setHandler(
          'text',
          stringCollectorGenerator((text) => {
            got += text.length;
          }),
        ),
      ),
    );
    for (let n = 0; n < 200; n++) {
      const client = await connect(server.url, { framing });
      client.sendString('text', 'x'.repeat(200 * KiB));
      client.sendString('text', 'tail');
      await client.close();
      expect(got).toBe((n + 1) * (200 * KiB + 4));
    }
  });

  test('a link cut halfway is an error for the reader, not an end', async () => {
    const { client, server, cut } = pipePair({ framing });
    const sink = hashing();
    server.setHandler('sink', sink);
    const disconnected = new Promise((resolve) => client.on('disconnect', resolve));
    const sent = client.sendStream('sink', repeating(8 * MiB), {
      onProgress: ({ bytes }) => bytes > MiB && cut(),
    });
    await expectFailure(sent, 'CONNECTION_LOST');
    await expectFailure(finished(sink), 'CONNECTION_LOST');
    await expectError(disconnected, 'CONNECTION_LOST');
    expect(sink.writableEnded).toBe(false);
  });
});

test('a dispatcher may be closed before its hello is answered', async () => {
  const { client, server } = pipePair();
  const got = [];
  server.setHandler(
    'text',
    stringCollectorGenerator((text) => got.push(text)),
  );
  client.sendString('text', 'early');
  await client.close();
  expect(got).toEqual(['early']);
});

test('once everything is closed, the process ends by itself', async () => {
  const script = `
    const { connect, listen, stringCollectorGenerator } = await import(${JSON.stringify(built('src/index.js'))});
    const timers = { heartbeatMs: 1e6, limitWaitMs: 1e6, closeTimeoutMs: 1e6, handshakeTimeoutMs: 1e6 };
    const server = await listen({ port: 0, ...timers }, (d) => d.setHandler('a', stringCollectorGenerator(() => {})));
    const client = await connect(server.url, timers);
    await client.sendString('a', 'x'.repeat(1e6));
    await server.close();
    await client.closed;
    await connect(server.url, timers).catch((error) => console.log(error.code));`;
  const { result } = start(process.execPath, ['--input-type=module', '-e', script]);
  expect(await result).toMatchObject({ code: 0, stdout: 'CONNECTION_FAILED\n', stderr: '' });
});
