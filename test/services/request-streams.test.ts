import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { finished, pipeline } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { aborted, startHub } from '../support/hubs.js';
import {
  deferred,
  expectError,
  expectFailure,
  hashing,
  KiB,
  MiB,
  noise,
  repeating,
  sha256,
  until,
} from '../support/streams.js';

async function pair(options = {}) {
  const { peer, ...rest } = await startHub();
  return { ...rest, asker: await peer('asker', options), worker: await peer('worker', options) };
}

test('a stream goes there and back at once, held back by its last reader', {
  tags: 'long',
}, async () => {
  const { asker, worker } = await pair({ limits: { maxMessageBytes: MiB } });
  await worker.respond('mirror', (request) => ({
    payload: request.stream,
    meta: request.isStream,
  }));
  await worker.respond('ping', () => {});
  const [source, gate] = [repeating(300 * MiB), deferred()];
  const reply = await asker.request('mirror', source);
  expect([reply.isStream, reply.meta]).toEqual([true, true]);
  expect(() => reply.text()).toThrow('Read its stream');
  const sink = hashing(gate.promise);
  const piped = pipeline(reply.stream, sink);
  await sink.started;
  for (let n = 0; n < 300; n++) await asker.request('ping');
  expect(source.given).toBeLessThan(40 * MiB);
  gate.resolve();
  await piped;
  const expected = hashing();
  await pipeline(repeating(300 * MiB), expected);
  expect(sink.digest()).toBe(expected.digest());
});

test('every kind of source is a payload, and a whole message has a stream too', async () => {
  const { asker, worker } = await pair();
  await worker.respond('read', (request) => text(request.stream));
  await worker.respond('blob', () => new Blob(['ab', 'c']));
  for (const source of [
    'abc',
    ['a', '', 'bc'],
    new Blob(['abc']),
    new Blob(['abc']).stream(),
    Readable.from(['abc']),
  ]) {
    expect(await text((await asker.request('read', source)).stream)).toBe('abc');
  }
  expect((await asker.request('read', [])).text()).toBe('');
  expect(await text((await asker.request('blob')).stream)).toBe('abc');
});

test('among many replies, a stream that is not taken is passed over', async () => {
  const { asker, worker } = await pair();
  await worker.respond('mixed', () => [
    repeating(MiB),
    new Blob([noise(MiB)]),
    noise(100 * KiB),
    'end',
  ]);
  const replies = asker.requestMany('mixed');
  const skipped = (await replies.next()).value;
  const reading = buffer((await replies.next()).value.stream);
  expect(sha256((await replies.next()).value.bytes)).toBe(sha256(noise(100 * KiB)));
  expect(sha256(await reading)).toBe(sha256(noise(MiB)));
  expect(() => skipped.stream).toThrow('before the next reply');
  expect((await replies.next()).value.text()).toBe('end');
  expect((await replies.next()).done).toBe(true);
});

test('a responder that answers without reading releases the source', async () => {
  const { asker, worker } = await pair();
  await worker.respond('no', () => 'no thanks');
  await worker.respond(
    'peek',
    async ({ stream }) => (await stream.iterator({ destroyOnReturn: false }).next()) && 'seen',
  );
  for (const name of ['no', 'peek']) {
    const source = repeating();
    await asker.request(name, source);
    expect([source.destroyed, source.given > 0]).toEqual([true, name === 'peek']);
  }
});

test('a source that fails is an error at the other end, never an end', async () => {
  const { asker, worker } = await pair();
  async function* failing() {
    yield noise(MiB);
    throw new Error('bad sector');
  }
  const read = deferred();
  await worker.respond('take', ({ stream }) => buffer(stream).then(read.resolve, read.resolve));
  await worker.respond('give', () => ({ payload: failing() }));
  await expectFailure(asker.request('take', failing()), 'CANCELED', 'bad sector');
  await expectError(read.promise, 'CANCELED');
  await expectFailure(buffer((await asker.request('give')).stream), 'HANDLER_FAILED', 'bad sector');
});

test.each([
  ['its responder dies', 'PEER_LOST'],
  ['the signal aborts', 'CANCELED'],
  ['it is destroyed', undefined],
])("a reply's stream stops, and its source is released, when %s", async (how, code) => {
  const { asker, worker } = await pair();
  const [source, stop] = [repeating(), new AbortController()];
  await worker.respond('endless', () => source);
  const { stream } = await asker.request('endless', '', { signal: stop.signal });
  const over = finished(stream.resume());
  if (how.includes('dies')) worker.dispatcher.destroy();
  else if (code) stop.abort();
  else stream.destroy();
  if (code) await expectFailure(over, code);
  else await over.catch(() => {});
  await until(() => expect(source.destroyed).toBe(true));
});

test('the timeout spares a stream that moves, and ends one that nobody takes', async () => {
  const { asker, worker } = await pair();
  async function* trickle() {
    for (let n = 0; n < 30; n++) yield await new Promise((resolve) => setTimeout(resolve, 50, 'x'));
  }
  const signal = deferred();
  await worker.respond('read', (request) => text(request.stream));
  await worker.respond('give', (request) => {
    signal.resolve(aborted(request.signal));
    return repeating();
  });
  expect((await asker.request('read', trickle(), { timeoutMs: 1000 })).text()).toHaveLength(30);
  const forgotten = await asker.request('give', '', { timeoutMs: 500 });
  await expectError(signal.promise, 'TIMEOUT');
  await expectFailure(finished(forgotten.stream.resume()), 'TIMEOUT');
});

test('a whole payload over the limit fails that request alone', async () => {
  const { asker, worker } = await pair({ limits: { maxMessageBytes: MiB } });
  await worker.respond('size', (request) => noise(request.meta));
  expect((await asker.request('size', noise(MiB), { meta: MiB })).bytes).toHaveLength(MiB);
  await expectFailure(
    asker.request('size', noise(MiB + 1), { meta: 0 }),
    'LIMIT_EXCEEDED',
    'maxMessageBytes',
  );
  await expectFailure(
    asker.request('size', '', { meta: MiB + 1 }),
    'LIMIT_EXCEEDED',
    'maxMessageBytes',
  );
});

test('streams in an array may fail before their turn, and are all released', async () => {
  const { asker, worker } = await pair();
  const sources = [repeating(), repeating(), repeating()];
  await worker.respond('files', () => [
    sources[0],
    sources[1].destroy(new Error('gone')),
    { payload: sources[2] },
  ]);
  (await asker.request('files')).stream.destroy();
  await until(() => expect(sources.map(({ destroyed }) => destroyed)).toEqual([true, true, true]));
});

test("the timeout ends a reply's stream that has gone silent", async () => {
  const { asker, worker } = await pair();
  await worker.respond('silent', () => new Readable({ read() {} }));
  await expectFailure(
    buffer((await asker.request('silent', '', { timeoutMs: 500 })).stream),
    'TIMEOUT',
  );
});

test('a handler may destroy its stream before the body has come', async () => {
  const { peer } = await startHub();
  const [asker, worker] = [await peer(), await peer()];
  await worker.respond('refuse', ({ stream }) => {
    stream.destroy();
    return 'no';
  });
  expect((await asker.request('refuse', [noise(MiB)])).text()).toBe('no');
});
