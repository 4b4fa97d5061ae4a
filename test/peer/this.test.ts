// @module-tag long
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { join } from '../../src/index.js';
import { firstLine, hubWith, isAlive, MUXLINE, outputOf, sh, withThis } from '../support/apps.js';
import { certificates, inFiles } from '../support/certificates.js';
import { closeLater, scratchFolder } from '../support/cleanups.js';
import { addressOf, muxline, start } from '../support/command.js';
import { nextEvent } from '../support/flaky-link.js';
import { startHub } from '../support/hubs.js';
import { expectFailure, until } from '../support/streams.js';

const FOR_EVER = 'setInterval(() => {}, 1000);';

test('an app says when it runs, stores values, and sets its result when it is stopped', async () => {
  const command = withThis(`${FOR_EVER}
    await self.handleStop(async () => self.setResult(JSON.stringify([self.name, self.id, self.isStopping()])));
    await self.setValue('gone', 'x'); await self.removeValue('gone');
    await self.setRunning(); await self.setValue('phase', 'measuring');`);
  const { apps, peer } = await hubWith({ App: { command, startingTimeMs: 'inf' } }, { token: 't' });
  const app = await apps.start('App');
  const never = app.waitForValue('never');
  never.catch(() => {});
  expect([await app.waitForValue('phase'), app.getLastState(), await app.getValue('gone')]).toEqual(
    ['measuring', 'RUNNING', undefined],
  );
  await app.stop();
  expect([await app.getStringResult(), app.getLastState(), app.getExitCode()]).toEqual([
    '["App",1,true]',
    'STOPPED',
    0,
  ]);
  await expectFailure(never, 'PEER_LOST', 'App.1 has ended');
  const late = await (await peer('late', { token: 't' })).apps.connect('app');
  expect([await late.getStringResult(), await late.getValue('phase')]).toEqual([
    '["App",1,true]',
    'measuring',
  ]);
});

test.each([
  ['throws', "self.handleStop(() => { throw new Error('no'); })", 'FAILURE'],
  [
    'leaves the exit to the app',
    'self.handleStop(() => setTimeout(process.exit, 1500, 4), { exit: false })',
    'FAILURE',
  ],
  ['never settles', 'self.handleStop(() => new Promise(() => {}))', 'KILLED'],
  ['is missing', '0', 'STOPPED'],
])('a stop handler that %s', async (_name, script, end) => {
  const { apps } = await hubWith({
    App: {
      command: withThis(`await ${script}; console.log('up');`),
      stoppingTimeMs: end === 'KILLED' ? 200 : 20_000,
    },
  });
  const app = await apps.start('App');
  await firstLine(app);
  await app.stop();
  expect(await app.waitFor()).toBe(end);
});

test("an app has a token of its own, for its own life and scopes, and never the hub's", async () => {
  vi.stubEnv('MUXLINE_TOKEN', 'master');
  const command = sh('echo "$MUXLINE_TOKEN"; read _');
  const { hub, apps } = await hubWith(
    { App: { command, scopes: ['pubsub:*'] }, Anonymous: { command, passInfo: false } },
    { token: 'master' },
  );
  const [app, anonymous] = [await apps.start('App'), await apps.start('Anonymous')];
  vi.unstubAllEnvs();
  const token = await firstLine(app);
  expect([token.length, await firstLine(anonymous)]).toEqual([36, '']);
  const inside = await join(hub.url, { token });
  const subscription = await inside.subscribe('a');
  await inside.publish('a');
  expect((await subscription.next()).value.from.app).toEqual({ name: 'App', id: 1, hub: '' });
  await expectFailure(inside.apps.list(), 'FORBIDDEN', 'app:App.1');
  await app.kill();
  expect((await inside.closed).message).toMatch('App.1 has ended');
  await expectFailure(join(hub.url, { token }), 'UNAUTHORIZED');
});

test('requests and subscriptions that are aimed at an app fail at once when it ends', async () => {
  const command = withThis(`await self.peer.respond('who', () => String(self.id));
    await self.peer.respond('die', () => process.kill(process.pid, 'SIGKILL'));`);
  const { apps, boss } = await hubWith(
    { App: { command, maxInstances: 2 } },
    { resumeWindowMs: 600_000 },
  );
  const [first, second] = [await apps.start('App'), await apps.start('App')];
  for (const to of [second, first])
    expect((await boss.request('who', '', { to, wait: true })).json()).toBe(to.id);
  const subscription = await boss.subscribe('news', { from: first });
  const calls = ['later', 'die'].map((name) => boss.request(name, '', { to: first, wait: true }));
  for (const call of [...calls, subscription.next()])
    await expectFailure(call, 'PEER_LOST', 'App.1 has ended');
  await expectFailure(boss.request('who', '', { to: first }), 'PEER_LOST');
  expect((await boss.request('who')).json()).toBe(second.id);
});

test('linked apps stop down a chain, and others run on', async () => {
  const starts = (name) =>
    withThis(`await self.peer.apps.start('${name}'); await self.peer.apps.start('Free', { linked: false });
    console.log((await self.connectToStarter())?.name);`);
  const { apps, peer } = await hubWith({
    Top: starts('Middle'),
    Middle: starts('Leaf'),
    Leaf: ['sleep', '60'],
    Free: { command: ['sleep', '60'], maxInstances: 'inf' },
  });
  const starter = await peer();
  expect(await firstLine(await starter.apps.start('Top', { linked: true }))).toBe('undefined');
  await starter.apps.start('Free');
  expect(await firstLine(await apps.connect('Middle'))).toBe('Top');
  const chain = await Promise.all(['Top', 'Middle', 'Leaf'].map((name) => apps.connect(name)));
  await starter.close();
  expect(await Promise.all(chain.map((app) => app.waitFor()))).toEqual([
    'STOPPED',
    'STOPPED',
    'STOPPED',
  ]);
  expect((await apps.running()).map(({ name }) => name)).toEqual(['Free', 'Free', 'Free']);
});

test.each([
  ['exits', 600_000, (app) => app.stdin.end()],
  ['is killed', 300, (app) => app.kill()],
])(
  'an app on another hub knows its starter, and stops when that %s',
  async (_how, resumeWindowMs, end) => {
    const far = await hubWith(
      { Child: withThis('console.log((await self.connectToStarter()).name);') },
      { resumeWindowMs },
    );
    const near = await hubWith(
      {
        Parent:
          withThis(`await (await self.join('${far.hub.url}')).apps.start('Child'); console.log('up');
    process.stdin.resume().on('end', () => process.exit());`),
      },
      { resumeWindowMs: 300 },
    );
    const parent = await near.apps.start('Parent');
    await firstLine(parent);
    const child = await far.apps.connect('Child');
    expect(await firstLine(child)).toBe('Parent');
    await end(parent);
    expect(await child.waitFor()).toBe('STOPPED');
  },
);

test.each([
  ['await self.setResult("mine"); await self.close();', undefined, 'SUCCESS', undefined],
  ['await self.setResult("mine"); process.exit(3);', undefined, 'FAILURE', 3],
  ['await self.handleStop(() => self.setResult("mine"));', 'stop', 'STOPPED', undefined],
  ['await self.setResult("mine");', 'stop', 'STOPPED', undefined],
  ['await self.setResult("mine");', 'kill', 'KILLED', undefined],
])('a process that was started by hand attaches by name (%#)', async (script, verb, end, code) => {
  const { hub, apps } = await hubWith({}, { resumeWindowMs: 600_000 });
  const feed = await apps.events();
  const [program, ...args] = withThis(`${script} console.log('up');`, {
    name: 'Manual',
    url: hub.url,
  });
  const { child, result } = start(program, args);
  const up = verb && once(child.stdout, 'data');
  const app = await apps.connect((await feed.next()).value.id);
  await up?.then(() => app[verb]());
  expect([
    await app.getStringResult(),
    app.name,
    app.pid,
    app.getLastState(),
    app.getExitCode(),
  ]).toEqual(['mine', 'Manual', child.pid, end, code]);
  await result;
});

test('This says so if it has no hub, or may not attach', async () => {
  const { hub } = await startHub({
    tokens: [{ name: 'viewer', token: 'v-secret', scopes: ['apps:watch'] }],
  });
  for (const [options, message] of [
    [{}, 'No hub started'],
    [{ name: 'A', url: hub.url, token: 'v-secret' }, 'lacks the scope apps:attach'],
  ]) {
    const [program, ...args] = withThis('', options);
    expect((await start(program, args).result).stderr).toMatch(message);
  }
});

test('a shell script takes part through the command, on a hub with TLS and a token, even as it shuts down', async () => {
  const { ca, ...tls } = await certificates({ altNames: [{ type: 2, value: 'hub.example' }] });
  const script = `trap '${MUXLINE} this result -1 && touch done; exit 0' TERM
    ${MUXLINE} this set phase warm; ${MUXLINE} pub status hello --retain; ${MUXLINE} this running; while :; do sleep 0.05; done`;
  const cwd = scratchFolder();
  const apps = [
    {
      name: 'App',
      command: sh(script),
      cwd,
      startingTimeMs: 'inf',
      env: { HTTPS_PROXY: 'socks5://127.0.0.1' },
    },
  ];
  const { hub, peer } = await startHub({ apps, tls, token: 't' });
  const boss = await peer('boss', { token: 't', tls: { ca, servername: 'hub.example' } });
  const app = await boss.apps.start('App');
  expect([await app.waitFor('RUNNING'), await app.getValue('phase')]).toEqual(['RUNNING', 'warm']);
  expect((await (await boss.subscribe('status', { from: app })).next()).value.text()).toBe('hello');
  await expectFailure(
    join(hub.url, { token: 't', tls: { fingerprint: 'AB:CD' } }),
    'CONNECTION_FAILED',
    'fingerprint',
  );
  await hub.close();
  expect(existsSync(`${cwd}/done`)).toBe(true);
});

test('when the hub is killed, an app that uses This stops, and an old handle reaches no new app', async () => {
  const cwd = scratchFolder();
  const command =
    withThis(`import { writeFileSync } from 'node:fs'; setInterval(() => console.log('up'), 20);
    await self.handleStop(() => writeFileSync('saved', 'yes')); await self.setRunning();`);
  const { config } = inFiles({
    config: JSON.stringify({ apps: [{ name: 'App', command, cwd, startingTimeMs: 'inf' }] }),
  });
  const hub = muxline(['serve', config, '-p', '0']);
  const url = await addressOf(hub);
  const boss = await join(url);
  const app = await boss.apps.start('App');
  await app.waitFor('RUNNING');
  hub.child.kill('SIGKILL');
  await until(() => expect(isAlive(app.pid)).toBe(false));
  expect(readFileSync(`${cwd}/saved`, 'utf8')).toBe('yes');
  const rejoined = nextEvent(boss, 'rejoin');
  const { apps } = await hubWith({ Other: ['sleep', '60'] }, { port: Number(new URL(url).port) });
  closeLater(boss);
  await Promise.all([apps.start('Other'), rejoined]);
  await expectFailure(app.waitFor(), 'CONNECTION_LOST');
  await expectFailure(app.kill(), 'NOT_FOUND');
  await expectFailure(outputOf(app), 'NOT_FOUND');
});

test("a restart waits for the linked apps of the last run, and starts with none of that run's values", async () => {
  const { apps } = await hubWith({
    Parent: {
      restart: true,
      command: withThis(`await self.setValue(String(process.pid), 'set');
      for await (const _ of (await self.peer.apps.start('Child')).output()) break;
      console.log('up'); process.stdin.on('data', () => process.exit(1));`),
    },
    Child: sh(`trap 'sleep 1.5; exit 0' TERM; echo up; while :; do sleep 0.05; done`),
  });
  const parent = await apps.start('Parent');
  const first = String(parent.pid);
  await firstLine(parent);
  parent.stdin.write('crash');
  await until(async () =>
    expect(await outputOf(parent, { follow: false })).toMatchObject({
      stdout: 'up\nup\n',
      stderr: '',
    }),
  );
  expect([parent.getPastStates().length, await parent.getValue(first)]).toEqual([4, undefined]);
});

test('a stop handler in one process of an app does not keep the stop from the others', async () => {
  const helper = withThis("await self.handleStop(() => self.close()); console.log('up');");
  const { apps } = await hubWith({
    App: { command: [...sh('"$@" & exec sleep 60'), ...helper], stoppingTimeMs: 'inf' },
  });
  const app = await apps.start('App');
  await firstLine(app);
  await app.stop();
  expect(await app.waitFor()).toBe('STOPPED');
});

test('a result that is more than a peer takes fails that call, and not its session', async () => {
  const command = withThis("await self.setResult('x'.repeat(200_000)); await self.close();");
  const { peer } = await hubWith({ App: command });
  const small = await peer('small', { limits: { maxMessageBytes: 131_072 }, rejoin: false });
  const app = await small.apps.start('App');
  await expectFailure(app.getResult(), 'LIMIT_EXCEEDED', 'maxMessageBytes');
  expect(await app.getActualState()).toBe('SUCCESS');
});
