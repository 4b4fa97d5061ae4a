import { expect, test } from 'vitest';
import { nextEvent } from '../support/flaky-link.js';
import { group, pair, startHub } from '../support/hubs.js';
import { deferred, expectFailure, MiB, noise, until } from '../support/streams.js';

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
