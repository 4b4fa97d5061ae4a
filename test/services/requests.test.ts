import { once } from 'node:events';
import { expect, test } from 'vitest';
import { MuxlineError } from '../../src/index.js';
import { nextEvent } from '../support/flaky-link.js';
import { aborted, group, pair, startHub, texts } from '../support/hubs.js';
import {
  deferred,
  expectError,
  expectFailure,
  KiB,
  MiB,
  never,
  noise,
  sha256,
  until,
} from '../support/streams.js';

test('text, bytes and meta go there and back at every size, with who sent them', async () => {
  const { asker, worker } = await pair();
  await worker.respond('echo', ({ bytes, meta, from }) => ({
    payload: bytes,
    meta: [meta, from.name],
  }));
  const reply = await asker.request('echo', '{"a":"漢字 🎉"}', { meta: { é: 1 } });
  expect([reply.json(), reply.meta, reply.isStream]).toEqual([
    { a: '漢字 🎉' },
    [{ é: 1 }, 'asker'],
    false,
  ]);
  expect(reply.from).toEqual({
    id: expect.any(String),
    name: 'worker',
    app: undefined,
    hub: group.servers ? 'b' : '',
  });
  for (const size of [0, 1, 14 * KiB, 14 * KiB + 1, 5 * MiB]) {
    const bytes = noise(size);
    const asking = asker.request('echo', bytes, { meta: size });
    if (size <= MiB) bytes.fill(0);
    const { bytes: back, meta } = await asking;
    expect([sha256(back), meta[0]]).toEqual([sha256(noise(size)), size]);
  }
});

test('many replies come in order and end, and a failure comes after those before it', async () => {
  const { asker, worker } = await pair();
  await worker.respond('count', async function* (request) {
    for (let n = 0; n < request.json(); n++) yield String(n);
    if (request.meta) throw new Error(request.meta);
  });
  await worker.respond('one', () => 'only');
  await worker.respond('list', () => ['a', { payload: 'b' }, undefined]);
  expect(await texts(asker.requestMany('count', '5000'))).toEqual(
    [...Array(5000).keys()].map(String),
  );
  expect(await texts(asker.requestMany('count', '0'))).toEqual([]);
  expect(await texts(asker.requestMany('one'))).toEqual(['only']);
  expect(await texts(asker.requestMany('list'))).toEqual(['a', 'b', '']);
  expect((await asker.request('count', '1e9')).text()).toBe('0');
  await expectFailure(asker.request('count', '0'), 'HANDLER_FAILED', 'gave no reply');
  const failing = asker.requestMany('count', '2', { meta: 'out of ink' });
  expect(await texts(failing, 2)).toEqual(['0', '1']);
  await expectFailure(failing.next(), 'HANDLER_FAILED', 'out of ink');
});

test('leaving the loop over replies stops the generator', async () => {
  const { asker, worker } = await pair();
  const stopped = deferred();
  await worker.respond('endless', async function* ({ signal }) {
    try {
      for (;;) yield 'more';
    } finally {
      stopped.resolve(signal.reason);
    }
  });
  for await (const _ of asker.requestMany('endless')) break;
  await expectError(stopped.promise, 'CANCELED');
});

test('a responder that is missing, throws, is silent or dies gives four different errors', async () => {
  const { asker, worker, peer } = await pair();
  const [silent, dying] = [deferred(), await peer('dying')];
  await worker.respond('throws', () => Promise.reject(new Error('out of paper')));
  await worker.respond('silent', ({ signal }) => aborted(signal).then(silent.resolve));
  await dying.respond('dies', () => dying.dispatcher.destroy(new Error('power cut')));
  await expectFailure(asker.request('missing'), 'NO_RESPONDER', '"missing"');
  await expectFailure(asker.request('throws'), 'HANDLER_FAILED', 'out of paper');
  await expectFailure(asker.request('silent', '', { timeoutMs: 100 }), 'TIMEOUT', '100 ms');
  await expectError(silent.promise, 'TIMEOUT');
  await expectFailure(asker.request('dies'), 'PEER_LOST', /"dying".*power cut/);
});

test("a responder chooses the code, but its own request's failure is not passed off as ours", async () => {
  const { asker, worker } = await pair();
  await worker.respond('find', () => Promise.reject(new MuxlineError('NOT_FOUND', 'no scan')));
  await worker.respond('nested', () => worker.request('missing'));
  await worker.respond('object', () => ({ result: 1 }));
  await expectFailure(asker.request('find'), 'NOT_FOUND', 'no scan');
  await expectFailure(asker.request('nested'), 'HANDLER_FAILED', '"missing"');
  await expectFailure(asker.request('object'), 'HANDLER_FAILED', 'JSON.stringify');
});

test.each(['signal', 'death'])("the requester's %s reaches the responder's signal", async (how) => {
  const { asker, worker } = await pair();
  const got = deferred();
  await worker.respond('work', ({ signal }) => {
    got.resolve({ signal });
    return aborted(signal).then(() => {});
  });
  const stop = new AbortController();
  const asking = asker.request('work', '', { signal: stop.signal });
  const { signal } = await got.promise;
  if (how === 'signal') stop.abort();
  else asker.dispatcher.destroy();
  await expectFailure(asking, how === 'signal' ? 'CANCELED' : 'CLOSED');
  await expectError(aborted(signal), how === 'signal' ? 'CANCELED' : 'PEER_LOST');
});

test("a late reply is never taken for another's, and holds its place until it comes", async () => {
  const { asker, worker } = await pair();
  const [gate, seen] = [deferred(), []];
  const slow = async (request) => {
    seen.push(request.text());
    await gate.promise;
    return request.text();
  };
  await worker.respond('slow', slow, { concurrency: 1 });
  for (const text of ['first', 'never run']) {
    await expectFailure(asker.request('slow', text, { timeoutMs: 200 }), 'TIMEOUT');
  }
  const next = asker.request('slow', 'second');
  await asker.control.peers();
  gate.resolve();
  expect([(await next).text(), seen]).toEqual(['second', ['first', 'second']]);
});

test("requests live through cuts of the requester's link, and each runs once", async () => {
  const { worker, flakyPeer } = await pair();
  const { link, peer: asker } = await flakyPeer();
  let runs = 0;
  await worker.respond('job', (request) => `${request.text()}:${runs++}`);
  link.onPassage = (passage) => Object.assign(passage.budget, { up: 3000, down: 5000 });
  link.onPassage(link.current);
  for (let n = 0; n < 300; n++)
    expect((await asker.request('job', `${n}`)).text()).toBe(`${n}:${n}`);
  expect(link.passages.length).toBeGreaterThan(5);
  link.onPassage = () => {};
});

test('when the window ends, a lost responder fails what it had and what waited for it', async () => {
  const { asker, flakyPeer } = await pair({ resumeWindowMs: 200 });
  const { link, peer: away } = await flakyPeer('away', { rejoin: false, resumeWindowMs: 200 });
  const stuck = () => {
    link.takeDown();
    return never;
  };
  await away.respond('job', stuck, { concurrency: 1 });
  for (const asking of [asker.request('job'), asker.request('job')]) {
    await expectFailure(asking, 'PEER_LOST', 'within 200 ms');
  }
});

test("a responder may await its peer's close, and a hub's close waits for replies", async () => {
  const { hub, asker, worker } = await pair();
  const got = deferred();
  await worker.respond('quit', async () => {
    got.resolve();
    await worker.close();
    return 'bye';
  });
  const asking = asker.request('quit');
  await got.promise;
  const closing = hub.close();
  await expectFailure(asker.request('quit'), 'CLOSED', 'shutting down');
  expect((await asking).text()).toBe('bye');
  await closing;
});

test('scopes guard both roles, and bad arguments are named', async () => {
  const tokens = ['requests:send', 'requests:respond'].map((scope) => ({
    name: scope,
    token: `t-${scope}`,
    scopes: [scope],
  }));
  const { peer } = await startHub({ tokens });
  const [asker, worker] = [
    await peer('a', { token: tokens[0].token }),
    await peer('w', { token: tokens[1].token }),
  ];
  await expectFailure(
    asker.respond('job', () => {}),
    'FORBIDDEN',
    'requests:respond',
  );
  await expectFailure(worker.request('job'), 'FORBIDDEN', 'requests:send');
  for (const [call, message] of [
    [() => asker.request(''), 'name'],
    [() => asker.request('job', { a: 1 }), 'JSON.stringify'],
    [() => asker.request('job', '', { timeoutMs: -1 }), 'timeoutMs'],
    [() => asker.request('job', '', { to: {} }), 'picked by'],
    [() => asker.request('job', '', { to: { id: 'x'.repeat(300) } }), 'picked by'],
    [() => worker.respond('job', 'text'), 'function'],
    [() => worker.respond('job', () => {}, { concurrency: 0 }), 'concurrency'],
  ]) {
    await expectFailure(call(), 'INVALID_ARGUMENT', message);
  }
  await expectFailure(asker.request('job', '', { meta: 'x'.repeat(32 * KiB) }), 'LIMIT_EXCEEDED');
});

test('a malformed batch drops that peer alone, and fails what it was working on', async () => {
  const { asker, worker, sideOf } = await pair();
  await worker.respond('job', () =>
    worker.dispatcher.sendBytes('muxline/requests', Buffer.of(1, 2, 3)),
  );
  await expectFailure(asker.request('job'), 'PEER_LOST', 'cut short');
  await expectError(worker.closed, 'PROTOCOL_ERROR');
  await until(() => expect(sideOf('asker').connected).toBe(true));
});

test('a request that had to wait for room is canceled too, though its cancel went first', async () => {
  const { worker, flakyPeer } = await pair();
  const { link, peer: asker } = await flakyPeer('asker', { limits: { maxQueuedBytes: 16 * KiB } });
  const canceled = deferred();
  await worker.respond('job', ({ signal }) => aborted(signal).then(canceled.resolve));
  link.takeDown();
  await nextEvent(asker, 'disconnect');
  const filler = asker.request('none', noise(10 * KiB));
  const stop = new AbortController();
  const reply = asker.request('job', noise(12 * KiB), { signal: stop.signal });
  stop.abort();
  await expectFailure(reply, 'CANCELED');
  link.down = false;
  await expectFailure(filler, 'NO_RESPONDER');
  expectError(await canceled.promise, 'CANCELED');
});

test('a close waits for replies that have had to wait for room', async () => {
  const { peer } = await startHub();
  const asker = await peer('asker');
  const worker = await peer('worker', { limits: { maxQueuedBytes: 16 * KiB } });
  const gate = deferred();
  let started = 0;
  await worker.respond('job', () => {
    started++;
    return gate.promise;
  });
  const replies = Array.from({ length: 5 }, () => asker.request('job'));
  await until(() => expect(started).toBe(5));
  gate.resolve(noise(12 * KiB));
  await worker.close();
  for (const reply of replies) expect((await reply).bytes).toHaveLength(12 * KiB);
});

test('a request that waits for a free stream outlasts limitWaitMs', async () => {
  const { peer, sideOf } = await startHub({ limits: { maxOpenStreams: 1 } });
  const [asker, worker] = [await peer('asker', { limitWaitMs: 20 }), await peer('worker')];
  await worker.respond('size', ({ bytes }) => String(bytes.length));
  sideOf('asker').setDuplexHandler('hold', (stream) => stream.end().resume());
  const held = asker.dispatcher.openStream('hold').resume();
  await once(held, 'end');
  const reply = asker.request('size', Buffer.alloc(8000), { meta: 'm'.repeat(12_000) });
  await expectFailure(
    asker.dispatcher.sendStream('other', ['a']),
    'LIMIT_EXCEEDED',
    'a free stream',
  );
  await expectFailure(
    asker.dispatcher.sendStream('other', ['a']),
    'LIMIT_EXCEEDED',
    'a free stream',
  );
  held.end();
  expect((await reply).text()).toBe('8000');
});
