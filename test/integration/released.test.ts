// The first release, built from its commit and installed, beside today's code.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { afterAll, describe, expect, test } from 'vitest';
import { checkOut, install } from '../../bench/rig/builds.js';
import { startNats } from '../../bench/rig/nats.js';
import * as today from '../../src/index.js';
import { FIRST_TOURS, hubOptions, tour } from '../promises/tour.js';
import { closeLater, scratchFolder } from '../support/cleanups.js';
import { hashOf, namesIn, partsIn, save, treeOf } from '../support/files.js';
import { FlakyLink } from '../support/flaky-link.js';
import { expectFailure, MiB, noise, until } from '../support/streams.js';

const FIRST_RELEASE = 'abb4062';
const folder = mkdtempSync(`${tmpdir()}/muxline-release-`);
afterAll(() => rmSync(folder, { recursive: true }));
const installed = install(checkOut(FIRST_RELEASE, `${folder}/source`), `${folder}/project`);
const released = await import(/* @vite-ignore */ `${installed}/dist/src/index.js`);

async function pair(hubs, peers, options = {}) {
  const [root, local] = [scratchFolder(), scratchFolder()];
  const hub = closeLater(await hubs.createHub({ port: 0, files: root, ...options }));
  return { root, local, hub, files: closeLater(await peers.join(hub.url)).files };
}

/** Each release has a `MuxlineError` of its own, and the tour knows today's. */
Object.defineProperty(today.MuxlineError, Symbol.hasInstance, {
  value(error) {
    if (this === today.MuxlineError) return error?.name === 'MuxlineError';
    return Function.prototype[Symbol.hasInstance].call(this, error);
  },
});

test('a call to a released program fails at once, and says why', async () => {
  const plain = (dispatcher) =>
    dispatcher.setHandler(
      'add',
      released.stringCollectorGenerator(() => {}),
    );
  const server = closeLater(await released.listen({ port: 0 }, plain));
  await expectFailure(
    closeLater(await today.connect(server.url)).call('add'),
    'NO_HANDLER',
    'update its Muxline',
  );

  const notes = today.defineService({ name: 'notes', peer: (peer) => peer });
  const old = closeLater(await released.createHub({ port: 0 }));
  const peer = closeLater(await today.join(old.url, { services: [notes] }));
  await expectFailure(peer.service(notes).call('read'), 'NO_HANDLER', '"notes/read"');
  await peer.handle('add', ({ a, b }) => a + b);
  expect(await peer.call('add', { a: 1, b: 2 })).toBe(3);

  const hub = closeLater(await today.createHub({ port: 0 }));
  closeLater(await released.join(hub.url));
  await expectFailure([...hub.clients][0].call('add'), 'NO_HANDLER', 'update its Muxline');
});

describe.each([
  ["a released peer and today's hub", today, released],
  ["today's peer and a released hub", released, today],
])('%s', (_name, hubs, peers) => {
  test.each(
    FIRST_TOURS.flatMap((name) => ['end-sequence', 'length'].map((framing) => [name, framing])),
  )('take the tour of %s, with %s framing', async (name, framing) => {
    const hub = closeLater(await hubs.createHub({ port: 0, ...hubOptions() }));
    await tour(
      name,
      closeLater(await peers.join(hub.url, { name: 'tourist', token: 'secret', framing })),
    );
  });

  test('copy a folder both ways through cuts, and then only the files that differ', async () => {
    const { root, local, hub } = await pair(hubs, peers);
    const link = new FlakyLink();
    link.onPassage = (passage) => Object.assign(passage.budget, { up: 3 * MiB, down: 3 * MiB });
    const { files } = closeLater(await peers.join(await link.route(hub)));
    for (let n = 0; n < 30; n++) save(`${local}/t/d${n % 4}/f${n}`, noise(n * 30_000, n + 1));
    const { size } = await files.put(`${local}/t`);
    await files.get('t', `${local}/back`);
    save(`${local}/t/d1/f1`, noise(30_000, 99));
    expect(await files.put(`${local}/t`)).toMatchObject({
      path: 't',
      files: 30,
      reusedBytes: size - 30_000,
    });
    expect(await files.get('t', `${local}/back`)).toMatchObject({ reusedBytes: size - 30_000 });
    for (const copy of [`${root}/t`, `${local}/back`])
      expect(treeOf(copy)).toEqual(treeOf(`${local}/t`));
    expect(link.passages.length).toBeGreaterThan(4);
  });

  test.each(['put', 'get'])("go on from the part file of the other release's %s", async (verb) => {
    const { root, local, hub } = await pair(peers, hubs);
    const [from, to] = verb === 'put' ? [local, root] : [root, local];
    const copy = ({ files }, options = {}) =>
      verb === 'put'
        ? files.put(`${local}/f`, 'f', options)
        : files.get('f', `${local}/f`, options);
    save(`${from}/f`, noise(40 * MiB));
    const first = closeLater(await hubs.join(hub.url));
    await expectFailure(
      copy(first, { onProgress: ({ bytes }) => bytes > 20 * MiB && first.dispatcher.destroy() }),
      'CLOSED',
    );
    await hub.close();
    await until(() => expect(partsIn(to)).toHaveLength(1));
    const next = closeLater(await hubs.createHub({ port: 0, files: root }));
    expect((await copy(closeLater(await peers.join(next.url)))).reusedBytes).toBeGreaterThan(MiB);
    expect([hashOf(`${to}/f`), namesIn(to)]).toEqual([hashOf(`${from}/f`), ['f']]);
  });

  test('form a group, in which files, requests and publications cross', async () => {
    const { url } = closeLater(await startNats());
    const far = await pair(hubs, peers, { name: 'far', nats: url });
    const near = await pair(peers, today, { name: 'near', nats: url });
    const [asker, worker] = [
      closeLater(await today.join(near.hub.url)),
      closeLater(await released.join(far.hub.url)),
    ];
    await until(async () => expect(await asker.control.hubs()).toHaveLength(2));
    save(`${near.local}/t/f`, noise(MiB));
    await asker.files.put(`${near.local}/t`, 'far/');
    await asker.files.get('far/t', `${near.local}/back`);
    for (const copy of [`${far.root}/t`, `${near.local}/back`])
      expect(treeOf(copy)).toEqual(treeOf(`${near.local}/t`));
    await worker.respond('greet', () => 'hello');
    expect((await asker.request('greet', '', { wait: true })).text()).toBe('hello');
    const news = await asker.subscribe('news');
    await worker.publish('news', 'fresh');
    expect((await news.next()).value.text()).toBe('fresh');
  });
});

test('what a released hub cannot do fails with that reason, and changes nothing', async () => {
  const { root, local, files } = await pair(released, today);
  save(`${root}/t/old`, '');
  save(`${local}/t/new`, '');
  for (const call of [
    ...[{ dryRun: true }, { delete: true }, { preserve: true }, { exclude: ['new'] }].flatMap(
      (options) => [
        () => files.put(`${local}/t`, 't', options),
        () => files.get('t', `${local}/t`, options),
      ],
    ),
    () => files.getAll(['t/*'], local),
    () => files.move('t', 'u'),
    () => files.list('', { recursive: true }),
  ])
    await expectFailure(call(), 'NO_HANDLER', 'too old');
  expect([namesIn(root), namesIn(local)]).toEqual([
    ['t', 't/old'],
    ['t', 't/new'],
  ]);
  expect(await files.putAll([`${local}/t`, `${local}/t/new`], 'all')).toMatchObject({ files: 2 });
  expect(namesIn(`${root}/all`)).toEqual(['new', 't', 't/new']);
});

test('what is new says that a released hub is too old, and a confined token does not get through to one', async () => {
  const nats = closeLater(await startNats());
  const options = { port: 0, nats: nats.url, files: scratchFolder() };
  const old = closeLater(await released.createHub({ ...options, name: 'old' }));
  const peer = closeLater(await today.join(old.url));
  for (const attempt of [
    () => peer.tunnels.list(),
    () => peer.reloadHub(),
    () => peer.respond('a', () => '', { exclusive: true }),
    () => peer.publisher('a', { exclusive: true }),
    () => peer.subscribe('a', { waitForPublisher: true }),
  ])
    await expectFailure(attempt(), 'NO_HANDLER', 'too old');
  const tokens = [
    { name: 'kept', token: 'kept-token', scopes: ['*'], folders: ['a'], apps: ['a'] },
  ];
  const hub = closeLater(await today.createHub({ ...options, name: 'new', tokens }));
  const kept = closeLater(await today.join(hub.url, { token: 'kept-token' }));
  await expectFailure(kept.files.list('old/'), 'FORBIDDEN', 'too old');
  await expectFailure(kept.apps.list({ hub: 'old' }), 'FORBIDDEN', 'too old');
  expect(await kept.tunnels.list()).toEqual([]);
});
