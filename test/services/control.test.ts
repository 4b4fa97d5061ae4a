import { expect, test } from 'vitest';
import { createEvaluator } from '../../src/index.js';
import { closeLater } from '../support/cleanups.js';
import { nextEvent } from '../support/flaky-link.js';
import { startHub, texts } from '../support/hubs.js';
import { deferred, expectFailure, MiB, noise, sha256, until } from '../support/streams.js';

async function room(options = {}) {
  const started = await startHub(options);
  const [peers, heard] = [{}, []];
  for (const name of ['wall1', 'wall2', 'desk']) {
    peers[name] = await started.peer(name);
    await peers[name].control.onCommand((command) =>
      heard.push(`${name} ${command.text()} ${command.from.name}`),
    );
  }
  return { ...started, ...peers, heard };
}

test('a command reaches a name, a prefix or everyone else, and says how many', async () => {
  const { desk, wall1, peer, heard } = await room();
  await peer('wall3, which does not listen');
  const spy = await desk.subscribe('*');
  const counts = [
    await desk.control.send('a', { to: 'wall*' }),
    await desk.control.send('b', { to: 'wall2' }),
    await wall1.control.send('c'),
    await desk.control.send('d', { to: 'desk' }),
    await desk.control.send('e', { to: 'wall' }),
  ];
  expect(counts).toEqual([2, 1, 2, 0, 0]);
  await until(() =>
    expect(heard.toSorted()).toEqual([
      'desk c wall1',
      'wall1 a desk',
      'wall2 a desk',
      'wall2 b desk',
      'wall2 c wall1',
    ]),
  );
  await desk.publish('own', 'the first that a wildcard sees');
  expect(await texts(spy, 1)).toEqual(['the first that a wildcard sees']);
});

test('messages of your own type carry bytes and meta, to those who listen for that type', async () => {
  const { desk, wall1, heard } = await room();
  const got = deferred();
  const listening = await wall1.control.onMessage('mesh data', got.resolve);
  expect([
    await desk.control.sendMessage('other', 'x'),
    await desk.control.sendMessage('mesh data', noise(MiB), { meta: [7] }),
  ]).toEqual([0, 1]);
  const { bytes, meta } = await got.promise;
  expect([sha256(bytes), meta, heard]).toEqual([sha256(noise(MiB)), [7], []]);
  await listening.close();
  expect(await desk.control.sendMessage('mesh data')).toBe(0);
  for (const type of ['scmd', 'a*', ''])
    await expectFailure(desk.control.sendMessage(type), 'INVALID_ARGUMENT', 'type');
});

test('peers are listed, and each join, rename and leave is an event', async () => {
  const { desk, peer } = await room();
  const changes = [];
  await desk.control.onPeers(({ type, peer: { name }, oldName }) =>
    changes.push([type, name, oldName]),
  );
  const guest = await peer('guest');
  await guest.respond('who', () => guest.name);
  await guest.control.rename('host');
  expect((await desk.control.peers()).map(({ name }) => name)).toEqual([
    'wall1',
    'wall2',
    'desk',
    'host',
  ]);
  const reply = await desk.request('who', '', { to: 'host' });
  expect([reply.text(), reply.from.name]).toEqual(['host', 'host']);
  await guest.close();
  await until(() =>
    expect(changes).toEqual([
      ['join', 'guest', undefined],
      ['rename', 'host', 'guest'],
      ['leave', 'host', undefined],
    ]),
  );
});

test('a listener and a new name are restored after a rejoin', async () => {
  const { desk, flakyPeer, sideOf } = await room({ resumeWindowMs: 50 });
  const { link, peer } = await flakyPeer('old');
  const got = deferred();
  await peer.control.onCommand(got.resolve);
  await peer.control.rename('new');
  link.takeDown();
  await sideOf('old').closed;
  link.down = false;
  await nextEvent(peer, 'rejoin');
  expect([await desk.control.send('hello', { to: 'new' }), (await got.promise).text()]).toEqual([
    1,
    'hello',
  ]);
});

test('the evaluator keeps its context, and its results and errors return to the sender', async () => {
  const { hub, desk } = await room();
  const context = { zoom: 1 };
  const embedded = closeLater(await hub.join({ name: 'engine' }));
  await embedded.control.onCommand(createEvaluator(context, { timeoutMs: 200 }));
  const replies = [];
  await desk.control.onReply((reply) =>
    replies.push([reply.from.name, reply.text(), reply.meta.failed]),
  );
  const commands = [
    'zoom *= 2',
    'let kept = { zoom }',
    'Promise.resolve(kept)',
    'nothing()',
    'for (;;);',
  ];
  for (const [sent, text] of commands.entries()) {
    await desk.control.send(text, { to: 'engine' });
    await until(() => expect(replies).toHaveLength(sent + 1));
  }
  expect(context.zoom).toBe(2);
  expect(replies).toEqual([
    ['engine', '2', false],
    ['engine', 'undefined', false],
    ['engine', '{ zoom: 2 }', false],
    ['engine', 'ReferenceError: nothing is not defined', true],
    ['engine', expect.stringContaining('timed out'), true],
  ]);
});

test("a peer in the hub's process opens no socket, needs no token, and ends with the hub", async () => {
  const { hub } = await startHub({ token: 't' });
  const sockets = () =>
    process.getActiveResourcesInfo().filter((kind) => kind.includes('TCP')).length;
  const before = sockets();
  const [one, other] = [await hub.join(), await hub.join()];
  await one.respond('copy', (request) => request.bytes);
  expect([sha256((await other.request('copy', noise(8 * MiB))).bytes), sockets()]).toEqual([
    sha256(noise(8 * MiB)),
    before,
  ]);
  await hub.close();
  expect([await one.closed, await other.closed]).toEqual([undefined, undefined]);
  await expectFailure(hub.join(), 'CONNECTION_FAILED', 'shutting down');
});

test("the hub's log comes on request, whatever its own level, and without tokens", async () => {
  const { hub, peer } = await startHub({ token: 'hunter2' });
  const line = deferred();
  await (await peer('admin', { token: 'hunter2' })).control.onLog(line.resolve);
  await peer('hunter2', { token: 'hunter2' }, hub.url);
  expect(await line.promise).toMatch(/Z info connected .* name="\[token\]"/);
});

test('sending commands has a scope of its own, which no other way gets round', async () => {
  const scopes = ['control:receive', 'pubsub:*', 'bus:*'];
  const { peer } = await startHub({ tokens: [{ name: 'wall', token: 'w-secret', scopes }] });
  const { control, dispatcher } = await peer('wall', { token: 'w-secret' });
  await control.onCommand(() => {});
  for (const [call, scope] of [
    [() => control.send('x'), 'send'],
    [() => control.sendMessage('data'), 'send'],
    [() => control.peers(), 'watch'],
    [() => control.onPeers(() => {}), 'watch'],
    [() => control.onLog(() => {}), 'log'],
  ]) {
    await expectFailure(call(), 'FORBIDDEN', `control:${scope}`);
  }
  const meta = {
    id: 9,
    ticket: 9,
    topic: '\x01frame/scmd',
    overflow: 'wait',
    bufferBytes: 1,
    subscribers: 0,
  };
  for (const name of ['publish', 'open', 'subscribe']) {
    await expectFailure(
      dispatcher.sendString(`muxline/pubsub/${name}`, '', { meta }),
      'INVALID_ARGUMENT',
      'control character',
    );
  }
});
