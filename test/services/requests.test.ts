import { expect, test } from 'vitest';
import { MuxlineError } from '../../src/index.js';
import { nextEvent } from '../support/flaky-link.js';
import { aborted, group, startHub, texts } from '../support/hubs.js';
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

async function pair(hubOptions = {}) {
  const started = await startHub(hubOptions);
  return { ...started, asker: await started.peer('asker'), worker: await started.peer('worker') };
}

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

// A hub of a group knows of the others' requests only when they fill a responder.
test.each(group.servers ? [1] : [1, 256])(
  'five workers of concurrency %i serve five requesters in parallel',
  async (concurrency) => {
    const { peer } = await startHub();
    const [allBusy, five] = [deferred(), [1, 2, 3, 4, 5]];
    let busy = 0;
    for (const n of five) {
      await (await peer(`worker${n}`)).respond(
        'job',
        (request) => {
          if (++busy === 5) allBusy.resolve();
          return allBusy.promise.then(() => request.from.name);
        },
        { concurrency },
      );
    }
    const replies = await Promise.all(
      five.map(async (n) => (await peer(`asker${n}`)).request('job')),
    );
    expect(replies.map((reply) => reply.text())).toEqual(five.map((n) => `asker${n}`));
    expect(new Set(replies.map(({ from }) => from.name)).size).toBe(5);
  },
);

test('requests go to whoever is free, within each concurrency', async () => {
  const { asker, worker } = await pair();
  const gate = deferred();
  let [running, most] = [0, 0];
  await worker.respond('job', () => gate.promise.then(() => 'stuck'), { concurrency: 1 });
  const quick = async () => {
    most = Math.max(most, ++running);
    await new Promise(setImmediate);
    running--;
    return 'quick';
  };
  await worker.respond('job', quick, { concurrency: 3 });
  const [first, ...rest] = Array.from({ length: 10_000 }, () => asker.request('job'));
  expect(new Set((await Promise.all(rest)).map((reply) => reply.text()))).toEqual(
    new Set(['quick']),
  );
  gate.resolve();
  expect([(await first).text(), most]).toEqual(['stuck', 3]);
});

test('to picks a peer by name, prefix or identity, so a responder can call back', async () => {
  const { asker, worker, peer } = await pair();
  const other = await peer('wall1');
  for (const each of [asker, worker, other]) await each.respond('who', () => each.name);
  await worker.respond(
    'call back',
    async ({ from }) => (await worker.request('who', '', { to: from })).bytes,
  );
  const ask = async (to) => (await asker.request('who', '', { to })).text();
  expect([await ask('worker'), await ask('wa*')]).toEqual(['worker', 'wall1']);
  expect((await asker.request('call back')).text()).toBe('asker');
  await expectFailure(ask('desk'), 'NO_RESPONDER', '"desk"');
  const { from } = await asker.request('who', '', { to: 'wall1' });
  const waiting = asker.request('later', '', { to: from, wait: true });
  await other.close();
  await expectFailure(waiting, 'PEER_LOST', 'wall1');
  await expectFailure(ask(from), 'PEER_LOST');
});

test('with wait, start order does not matter', async () => {
  const { asker, worker } = await pair();
  const early = ['a', noise(MiB)].map((payload) => asker.request('late', payload, { wait: true }));
  await expectFailure(asker.request('late', '', { wait: true, timeoutMs: 50 }), 'TIMEOUT');
  await worker.respond('late', ({ bytes }) => String(bytes.length));
  expect((await Promise.all(early)).map((reply) => reply.json())).toEqual([1, MiB]);
});

test('a responder whose link is down gets nothing new, and what it has survives the cut', async () => {
  const { asker, worker, flakyPeer, sideOf } = await pair();
  const { link, peer: away } = await flakyPeer('away');
  const [got, gate] = [deferred(), deferred()];
  await away.respond('job', () => {
    got.resolve();
    return gate.promise;
  });
  const first = asker.request('job');
  await got.promise;
  link.takeDown();
  await nextEvent(sideOf('away'), 'disconnect');
  gate.resolve();
  const queued = asker.request('job', '', { to: 'away' });
  await worker.respond('job', () => {});
  const others = await Promise.all(Array.from({ length: 20 }, () => asker.request('job')));
  expect(new Set(others.map(({ from }) => from.name))).toEqual(new Set(['worker']));
  link.down = false;
  expect([(await first).from.name, (await queued).from.name]).toEqual(['away', 'away']);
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

test('a worker that closes under load loses no request', async () => {
  const { asker, worker, peer } = await pair();
  await worker.respond('job', () => {});
  for (let round = 0; round < 10; round++) {
    const leaving = await peer();
    await leaving.respond('job', () => new Promise((resolve) => setImmediate(resolve)));
    let running = true;
    const loops = Array.from({ length: 50 }, async () => {
      while (running) await asker.request('job');
    });
    await asker.request('job');
    await leaving.close();
    running = false;
    await Promise.all(loops);
  }
  expect(asker.dispatcher.connected).toBe(true);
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

test('a request that waits goes to the first responder to be free, whoever has filled them', async () => {
  const { peer } = await startHub();
  const [one, two, asker] = [await peer('one'), await peer('two'), await peer('asker')];
  const gates = new Map([one, two].map((worker) => [worker, deferred()]));
  let started = 0;
  for (const [worker, gate] of gates) {
    const work = (request) => {
      started++;
      return request.meta ? gate.promise : undefined;
    };
    await worker.respond('job', work, { concurrency: 1 });
  }
  const long = [one, two].map((worker) => worker.request('job', '', { to: worker.name, meta: 1 }));
  await until(() => expect(started).toBe(2));
  const short = Array.from({ length: 5 }, () => asker.request('job'));
  await asker.control.peers();
  gates.get(two).resolve();
  expect((await Promise.all(short)).map(({ from }) => from.name)).toEqual(Array(5).fill('two'));
  gates.get(one).resolve();
  await Promise.all(long);
});
