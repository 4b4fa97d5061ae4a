import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import { MuxlineError } from '../../src/index.js';
import { SETUPS } from '../support/pairs.js';
import {
  deferred,
  expectFailure,
  hashing,
  KiB,
  MiB,
  noise,
  repeating,
  sha256,
} from '../support/streams.js';

describe.each(SETUPS)('$name', ({ pair }) => {
  test('bytes flow both ways at once', async () => {
    const { client, server } = await pair();
    client.setDuplexHandler('echo', (stream) => stream.pipe(stream));
    const bytes = noise(5 * MiB);
    expect(sha256(await buffer(server.openStream('echo').end(bytes)))).toBe(sha256(bytes));
  });

  test('each direction ends on its own', async () => {
    const { client, server } = await pair();
    const heard = deferred();
    server.setDuplexHandler('count', (stream, { meta }) => {
      const sink = stream.pipe(hashing());
      sink.on('finish', () => stream.end(`${meta} ${sink.bytes}`));
    });
    server.setDuplexHandler('greet', (stream) => heard.resolve(text(stream.end('hello'))));
    expect(await text(repeating(MiB).pipe(client.openStream('count', { meta: 'got' })))).toBe(
      `got ${MiB}`,
    );
    const stream = client.openStream('greet');
    await once(stream.resume(), 'end');
    await finished(stream.end('still writing'));
    expect(await heard.promise).toBe('still writing');
  });

  test('a handler may read all of a request and then answer; if it throws after that, the opener learns', async () => {
    const { client, server } = await pair();
    server.setDuplexHandler('shout', async (stream, { meta }) => {
      await finished(stream.end((await text(stream)).toUpperCase()));
      if (meta) throw new Error('afterwards');
    });
    expect(await text(client.openStream('shout').end('hello'))).toBe('HELLO');
    await expectFailure(
      finished(client.openStream('shout', { meta: true }).end('x').resume()),
      'HANDLER_FAILED',
      'afterwards',
    );
  });

  test('opening and cancelling cannot start more handlers than there are slots', async () => {
    const { client, server } = await pair({ limits: { maxOpenStreams: 2 } });
    const gate = deferred();
    let started = 0;
    server.setDuplexHandler('work', () => ++started && gate.promise);
    server.setHandler(
      'ping',
      server.stringCollectorGenerator(() => {}),
    );
    for (let n = 0; n < 10; n++) {
      const stream = client.openStream('work');
      await client.sendString('ping', '');
      stream.destroy();
    }
    expect(started).toBe(2);
    gate.resolve();
  });

  test('a whole answer can still be read after the connection has closed', async () => {
    const { client, server } = await pair();
    const bytes = noise(80 * KiB);
    server.setDuplexHandler('answer', (stream) => stream.end(bytes));
    const stream = client.openStream('answer').end();
    await once(stream, 'readable');
    await client.close();
    expect(sha256(await buffer(stream))).toBe(sha256(bytes));
  });

  test('a failure on either side reaches the other, with its cause', async () => {
    const { client, server } = await pair();
    const accepted = deferred();
    server.setDuplexHandler('waits', (stream) => accepted.resolve({ done: finished(stream) }));
    server.setDuplexHandler('destroys', (stream) =>
      stream.destroy(new MuxlineError('NOT_FOUND', 'no such')),
    );
    server.setDuplexHandler('throws', async (stream) => {
      for await (const _ of stream) throw new Error('bad chunk');
    });
    server.setDuplexHandler('listener', (stream) =>
      stream.on('data', () => {
        throw new Error('bad listener');
      }),
    );
    server.setHandler('plain', () => hashing());
    await expectFailure(text(client.openStream('missing')), 'NO_HANDLER');
    await expectFailure(text(client.openStream('plain')), 'NO_HANDLER', 'not duplex');
    await expectFailure(client.sendString('waits', ''), 'NO_HANDLER', 'openStream');
    await expectFailure(text(client.openStream('destroys')), 'NOT_FOUND', 'no such');
    await expectFailure(text(client.openStream('throws').end('x')), 'HANDLER_FAILED', 'bad chunk');
    await expectFailure(
      text(client.openStream('listener').end('x')),
      'HANDLER_FAILED',
      'bad listener',
    );
    const stream = client.openStream('waits');
    const { done } = await accepted.promise;
    stream.destroy(new Error('changed my mind'));
    await expectFailure(done, 'CANCELED', 'changed my mind');
    // No listener at all: its error must not end the process.
    await new Promise((resolve) => client.openStream('missing').once('close', resolve));
  });
});
