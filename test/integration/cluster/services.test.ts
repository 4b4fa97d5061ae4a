// What is particular to a group. The services' own tests also run over NATS: see over-nats.ts.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { connect as connectNats } from '@nats-io/transport-node';
import { expect, test } from 'vitest';
import { outputOf, sh, withThis } from '../../support/apps.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';
import { run } from '../../support/command.js';
import { texts } from '../../support/hubs.js';
import { folderOf, readerOf } from '../../support/projects.js';
import {
  deferred,
  expectFailure,
  hashing,
  KiB,
  MiB,
  noise,
  repeating,
  sha256,
  until,
} from '../../support/streams.js';
import { groupOf, labels } from './group.js';

test('peers are listed on every hub, and HUB/NAME picks among those of one name', async () => {
  const { peer } = await groupOf(['a', 'b', 'c']);
  const desk = await peer('a', 'desk');
  const walls = [await peer('b', 'wall'), await peer('c', 'wall')];
  expect(labels(await desk.control.peers())).toEqual(['a/desk', 'b/wall', 'c/wall']);
  for (const wall of walls) {
    await wall.respond('who', () => {});
    await wall.control.onCommand(() => {});
  }
  for (const hub of ['b', 'c', 'b'])
    expect((await desk.request('who', '', { to: `${hub}/wall` })).from.hub).toBe(hub);
  const reached = (to) => desk.control.send('zoom', { to });
  expect(await Promise.all(['wall', 'b/wall', 'c/*', 'a/wall', 'b*'].map(reached))).toEqual([
    2, 1, 1, 0, 0,
  ]);
  await walls[0].control.rename('door');
  await desk.control.peers();
  expect((await desk.request('who', '', { to: 'door' })).from.name).toBe('door');
  expect(await desk.control.hubs()).toMatchObject([
    { name: 'a', own: true, peers: 1 },
    { name: 'b', own: false, connected: true, peers: 1 },
    { name: 'c', own: false, connected: true, peers: 1 },
  ]);
});

test('no topic or name is subject syntax, and only a hub that wants a message is sent it', async () => {
  const { nats, peer } = await groupOf(['a', 'b', 'c']);
  const spy = closeLater(await connectNats({ servers: nats.url }));
  const seen = [];
  spy.subscribe('>', {
    callback: (_error, { subject, data }) => seen.push([subject, Buffer.from(data)]),
  });
  await spy.flush();
  const carried = async (text) => {
    await spy.flush();
    return seen.filter(([, bytes]) => bytes.includes(text)).length;
  };
  const [writer, near, far, other] = [
    await peer('a'),
    await peer('a'),
    await peer('b'),
    await peer('b'),
  ];
  const odd = ['>', 'a.>', 'a.b', 'a b', '$SYS.REQ.SERVER.PING', 'muxline.hubs', '.'];
  const subscriptions = await Promise.all(odd.map((topic) => far.subscribe(topic)));
  for (const topic of odd) await writer.publish(topic, `to ${topic}`);
  for (const [at, topic] of odd.entries())
    expect(await texts(subscriptions[at], 1)).toEqual([`to ${topic}`]);

  const local = await near.subscribe('news');
  await writer.publish('news', 'stays at home');
  const both = [await far.subscribe('news'), await other.subscribe('n*')];
  await writer.publish('news', 'crosses once');
  for (const each of both) expect(await texts(each, 1)).toEqual(['crosses once']);
  await Promise.all(both.map((each) => each.close()));
  await writer.control.peers();
  await writer.publish('news', 'home again');
  expect(await texts(local, 3)).toHaveLength(3);
  expect([
    await carried('stays at home'),
    await carried('crosses once'),
    await carried('home again'),
  ]).toEqual([0, 1, 0]);
  for (const [subject] of seen) expect(subject).toMatch(/^muxline\.(hubs|to\.[0-9a-f]{24})$/);
});

test('two prefixes on one NATS are two groups, and a name is taken once in each', async () => {
  const { start, peer } = await groupOf([]);
  await start('a', { nats: { prefix: 'lab.one' } });
  await start('b', { nats: { prefix: 'lab' } });
  expect(await (await peer('a')).control.hubs()).toMatchObject([{ name: 'a' }]);
  await expectFailure(
    start('a', { nats: { prefix: 'lab.one' } }),
    'INVALID_ARGUMENT',
    'called "a"',
  );
  await start('a', { nats: { prefix: 'lab' } });
  expect(await (await peer('b')).control.hubs()).toMatchObject([{ name: 'a' }, { name: 'b' }]);
});

test('a payload far above max_payload crosses in pieces', async () => {
  const config = join(folderOf({ 'nats.conf': 'max_payload: 1024' }), 'nats.conf');
  const { peer } = await groupOf(['a', 'b'], undefined, ['-c', config]);
  const [one, other] = [await peer('a'), await peer('b')];
  const subscription = await other.subscribe('big');
  await other.respond('echo', ({ bytes }) => bytes);
  await one.publish('big', noise(3 * MiB));
  expect(sha256((await subscription.next()).value.bytes)).toBe(sha256(noise(3 * MiB)));
  expect(sha256((await one.request('echo', noise(MiB))).bytes)).toBe(sha256(noise(MiB)));
});

test('a stream that its reader leaves unread stops its source on another hub, and nothing else', async () => {
  const { peer } = await groupOf(['a', 'b']);
  const [asker, worker] = [await peer('a'), await peer('b')];
  const [source, gate] = [repeating(512 * MiB), deferred()];
  await worker.respond('large', () => source);
  await worker.respond('small', () => 'here');
  const sink = hashing(gate.promise);
  const done = pipeline((await asker.request('large')).stream, sink);
  for (let count = 0; count < 500; count++) await asker.request('small');
  expect(source.given).toBeLessThan(4 * MiB);
  gate.resolve();
  await done;
  expect(source.given).toBe(512 * MiB);
});

test('a hub that starts later has what was retained, and not what was cleared', async () => {
  const { hubs, start, peer } = await groupOf(['a', 'b']);
  const [one, other] = [await peer('a'), await peer('b')];
  await one.publish('room/1', 'old', { retain: true });
  await other.publish('room/1', 'new', { retain: true });
  await one.publish('room/2', 'of a hub that has gone', { retain: true });
  await one.publish('room/3', 'cleared', { retain: true });
  await other.publish('room/3', '', { retain: true });
  await hubs.a.close();
  await start('c');
  const late = await peer('c');
  const subscription = await late.subscribe('room/*');
  await late.publish('room/4', 'the end');
  expect((await texts(subscription, 3)).sort()).toEqual([
    'new',
    'of a hub that has gone',
    'the end',
  ]);
});

test("another hub's apps are HUB/APP, with states, input, output, results and requests", async () => {
  const apps = [
    { name: 'Count', command: sh('wc -c; exit 3') },
    {
      name: 'Greeter',
      command: withThis(`await self.peer.respond('greet', () => process.argv[1]);
        await self.handleStop(() => self.setResult('bye')); await self.setValue('ready', 'yes')`),
    },
  ];
  const { peer } = await groupOf(['a', 'b'], () => ({ apps }));
  const boss = await peer('a');
  const events = await boss.apps.events({ hub: 'b' });
  const [here, there] = [
    await boss.apps.start('Greeter', { args: ['here'] }),
    await boss.apps.start('b/greeter', { args: ['there'] }),
  ];
  expect([here, there]).toMatchObject([
    { id: 1, hub: 'a' },
    { id: 1, hub: 'b' },
  ]);
  const greet = async (to) => (await boss.request('greet', '', { to, wait: true })).text();
  expect([await greet(there), await greet(here), await greet({ id: 1 })]).toEqual([
    'there',
    'here',
    'here',
  ]);
  expect(await there.waitForValue('ready')).toBe('yes');
  expect(await boss.apps.running('b/')).toMatchObject([{ name: 'Greeter', hub: 'b' }]);
  expect(await boss.apps.connect(1, { hub: 'b' })).toBe(there);
  await there.stop();
  expect([await there.waitFor(), await there.getStringResult()]).toEqual(['STOPPED', 'bye']);
  expect((await events.next()).value).toMatchObject({ hub: 'b', name: 'Greeter' });
  await expectFailure(greet(there), 'PEER_LOST');
  expect(await greet(here)).toBe('here');

  const count = await boss.apps.start('b/Count');
  count.stdin.end(noise(3 * MiB));
  expect((await outputOf(count)).stdout).toBe(`${3 * MiB}\n`);
  expect([await count.waitFor(), count.getExitCode()]).toEqual(['FAILURE', 3]);
  await expectFailure(boss.apps.start('b/Missing'), 'NOT_FOUND', 'Count, Greeter');
  await expectFailure(boss.apps.list({ hub: 'z' }), 'NOT_FOUND', 'no hub called "z"');
});

test('an app knows its starter on another hub, and is stopped with it', async () => {
  const { peer } = await groupOf(['a', 'b'], () => ({
    apps: [
      { name: 'Parent', command: withThis("await self.peer.apps.start('b/Child')") },
      {
        name: 'Child',
        command: withThis(`const { hub, name } = await self.connectToStarter();
          await self.peer.publish('starter', hub + '/' + name)`),
      },
    ],
  }));
  const boss = await peer('b');
  const subscription = await boss.subscribe('starter');
  const parent = await boss.apps.start('a/Parent');
  expect(await texts(subscription, 1)).toEqual(['a/Parent']);
  const child = await boss.apps.connect('Child');
  await parent.kill();
  expect(await child.waitFor()).toBe('STOPPED');
});

test("another hub's files and data are HUB/PATH and HUB/KIND", async () => {
  const dataRoot = folderOf({ '007/scan': noise(MiB) });
  const kinds = { raw: { load: ({ file }) => file('{subject}/scan') }, value: { load: () => [1] } };
  const { hubs, peer } = await groupOf(['a', 'b'], (name) =>
    name === 'b' ? { reader: readerOf(kinds, { dataRoot }) } : {},
  );
  const { files, data } = await peer('a');
  const folder = folderOf({ 'b/one': noise(5 * MiB), 'b/deep/two': 'two' });
  expect(await files.put(join(folder, 'b/one'), 'b/scans/')).toMatchObject({ path: 'b/scans/one' });
  expect(sha256(readFileSync(join(hubs.b.files, 'scans/one')))).toBe(sha256(noise(5 * MiB)));
  await files.put(folder, 'b/tree');
  const back = scratchFolder();
  expect(await files.get('b/tree', back)).toMatchObject({ files: 2 });
  expect(readFileSync(join(back, 'b/deep/two'), 'utf8')).toBe('two');
  await files.remove('b/tree', { recursive: true });
  expect(await files.list('b/')).toMatchObject([{ name: 'scans' }]);
  await expectFailure(files.list('b/../x'), 'FORBIDDEN');
  await expectFailure(files.get('b/missing', back), 'NOT_FOUND');
  expect(readdirSync(hubs.a.files)).toEqual([]);

  // A folder that only happens to have a hub's name stays where it is sent.
  await files.put(join(folder, 'b'));
  expect(await files.get('', join(back, 'all'))).toMatchObject({ files: 2 });
  expect(await files.list('./b/deep')).toEqual(await files.list('a/b/deep'));
  expect(readdirSync(hubs.b.files)).toEqual(['scans']);

  expect([await data.get('b/value', '007'), await data.get('b/ids')]).toEqual([[1], ['007']]);
  expect(sha256(await (await data.get('b/raw', '007')).bytes())).toBe(sha256(noise(MiB)));
  await expectFailure(data.get('value', '007'), 'NOT_FOUND', 'no data');

  await hubs.b.close();
  await until(() => expect(hubs.a.log.at(-1).message).toBe('hub lost'));
  await expectFailure(files.put(noise(KiB), 'b/late'), 'PEER_LOST', '"b" is gone');
  expect(existsSync(join(hubs.a.files, 'b/late'))).toBe(false);
});

test("a token's scopes hold on every hub, whatever a peer adds to its calls", async () => {
  const tokens = [{ name: 'viewer', token: 'look', scopes: ['files:read', 'apps:watch'] }];
  const apps = [{ name: 'Clock', command: ['date'] }];
  const { peer } = await groupOf(['a', 'b'], (name) => (name === 'a' ? { tokens } : { apps }));
  const { files, data, apps: theirs, dispatcher } = await peer('a', 'v', { token: 'look' });
  expect([await files.list('b/'), await theirs.list({ hub: 'b' })]).toMatchObject([
    [],
    [{ name: 'Clock' }],
  ]);
  const meta = {
    ticket: 0,
    name: 'b/Clock',
    args: [],
    guest: { id: 'x', scopes: ['apps:control'] },
  };
  for (const [call, scope] of [
    [() => files.put(noise(1), 'b/x'), 'files:write'],
    [() => files.remove('b/x'), 'files:write'],
    [() => data.get('b/ids'), 'data:read'],
    [() => theirs.start('b/Clock'), 'apps:control'],
    [() => dispatcher.sendString('muxline/apps/start', '', { meta }), 'apps:control'],
  ]) {
    await expectFailure(call(), 'FORBIDDEN', scope);
  }
});

test('the command lists hubs and peers, and reaches apps by HUB/NAME.ID', async () => {
  const { hubs, peer } = await groupOf(['a', 'b'], () => ({
    apps: [{ name: 'Wait', command: sh('echo hi; sleep 60') }],
  }));
  await peer('b', 'wall');
  const out = async (...args) =>
    (await run(['-e', `127.0.0.1:1,${hubs.a.url}`, '--no-proxy', ...args])).stdout;
  expect(await out('hubs')).toMatch(/\na +1 +\S+ +this hub\nb +1 +\S+ +[\d.]+ ms\n$/);
  expect(await out('peers')).toContain('b/wall');
  expect(await out('list', 'b')).toContain('Wait');
  expect(await out('start', 'b/Wait')).toBe('b/Wait.1\n');
  expect(await out('logs', 'b/1')).toBe('hi\n');
  expect(await out('kill', 'b/Wait.1')).toBe('b/Wait.1 KILLED\n');
});

test('a message that is retained while another hub subscribes reaches that subscriber', async () => {
  const { peer } = await groupOf(['a', 'b']);
  const [one, other] = [await peer('a'), await peer('b')];
  for (let n = 0; n < 50; n++) {
    const [, subscription] = await Promise.all([
      one.publish(`t${n}`, 'kept', { retain: true }),
      other.subscribe(`t${n}`),
    ]);
    await one.publish(`t${n}`, 'next');
    expect(await texts(subscription, 2)).toEqual(['kept', 'next']);
  }
});

test('a selector with as much else in it as fits does not break the link between hubs', async () => {
  const { hubs, peer } = await groupOf(['a', 'b']);
  const { dispatcher, control } = await peer('a');
  const from = { name: 'n', more: 'x'.repeat(65_150) };
  const meta = { id: 1, topic: 't'.repeat(255), from, overflow: 'wait', bufferBytes: 1 };
  await dispatcher.sendString('muxline/pubsub/subscribe', '', { meta });
  expect(await control.hubs()).toHaveLength(2);
  expect(hubs.a.log.filter(({ level }) => level === 'warn')).toEqual([]);
});
