// @module-tag long
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, test, vi } from 'vitest';
import { ProcessGroup } from '../../../src/base/node/process-group.js';
import { TRANSITIONS } from '../../../src/services/apps/states.js';
import { firstLine, hubWith, isAlive, node, outputOf, sh } from '../../support/apps.js';
import { scratchFolder } from '../../support/cleanups.js';
import { expectFailure, until } from '../../support/streams.js';

const WAIT = 'echo up; while :; do sleep 0.05; done';
const DEAF = sh(`trap '' TERM; ${WAIT}`);
const FAILS_ON_STOP = sh(`trap 'exit 3' TERM; ${WAIT}`);
const never = { startingTimeMs: 'inf' };
const handled = { errorCommand: ['true'] };
const stop = (app) => app.stop();
const kill = (app) => app.kill();
const stopAndKill = (app) => app.stop().then(() => app.kill());

const STORIES = [
  ['RUNNING SUCCESS', 0, { command: ['true'] }],
  ['RUNNING SUCCESS', 0, { command: ['sleep', '0.5'], startingTimeMs: 20 }],
  ['SUCCESS', 0, { command: ['true'], ...never }],
  ['RUNNING FAILURE', 3, { command: sh('exit 3') }],
  ['RUNNING FAILURE', 143, { command: sh('kill $$') }],
  ['FAILURE', 139, { command: sh('kill -SEGV $$'), ...never }],
  ['RUNNING PROCESSING_FAILURE FAILURE', 1, { command: ['false'], ...handled }],
  ['PROCESSING_FAILURE FAILURE', 1, { command: ['false'], errorCommand: ['/no/such'], ...never }],
  ['RUNNING STOPPING STOPPED', 143, { command: sh(WAIT) }, stop],
  ['STOPPING STOPPED', 0, { command: sh(`trap 'exit 0' TERM; ${WAIT}`), ...never }, stop],
  ['RUNNING STOPPING STOPPED', 143, { command: sh('echo up; kill -STOP $$; sleep 60') }, stop],
  ['RUNNING STOPPING STOPPED', 143, { command: sh(WAIT), stopCommand: ['false'] }, stop],
  ['RUNNING STOPPING STOPPED', 129, { command: sh(WAIT), stopCommand: sh('kill -HUP $1') }, stop],
  ['RUNNING STOPPING FAILURE', 3, { command: FAILS_ON_STOP, restart: true }, stop],
  ['RUNNING STOPPING PROCESSING_FAILURE FAILURE', 3, { command: FAILS_ON_STOP, ...handled }, stop],
  ['RUNNING STOPPING KILLING KILLED', 137, { command: DEAF, stoppingTimeMs: 100 }, stop],
  ['RUNNING STOPPING KILLING KILLED', 137, { command: DEAF, stoppingTimeMs: 'inf' }, stopAndKill],
  ['RUNNING KILLING KILLED', 137, { command: sh(WAIT), stoppingTimeMs: 0 }, stop],
  ['KILLING KILLED', 137, { command: sh(WAIT), ...never, ...handled, restart: true }, kill],
  [`${'RUNNING STARTING '.repeat(4)}RUNNING FAILURE`, 1, { command: ['false'], restart: true }],
  [`${'STARTING '.repeat(4)}FAILURE`, 1, { command: ['false'], restart: true, ...never }],
  [
    `${'PROCESSING_FAILURE STARTING '.repeat(4)}PROCESSING_FAILURE FAILURE`,
    1,
    { command: ['false'], restart: true, ...never, ...handled },
  ],
];

test('the stories below cover every transition', () => {
  const steps = (states) => states.slice(1).map((state, at) => `${states[at]} ${state}`);
  const told = new Set(STORIES.flatMap(([story]) => steps(`STARTING ${story}`.split(' '))));
  const all = Object.entries(TRANSITIONS).flatMap(([from, row]) =>
    Object.values(row).map((to) => `${from} ${to}`),
  );
  expect(told).toEqual(new Set(all));
});

test.each(STORIES)('STARTING %s, with code %d (%#)', async (story, exitCode, config, act) => {
  const { apps, peer } = await hubWith({ App: config });
  const feed = await (await peer()).apps.events();
  const app = await apps.start('app');
  if (act) await firstLine(app).then(() => act(app));
  const [expected, seen, watched] = [`STARTING ${story}`.split(' '), [], []];
  for await (const state of app.states()) seen.push(state);
  for await (const { state } of feed) if (watched.push(state) === expected.length) break;
  expect([seen, watched, app.getPastStates()]).toEqual([expected, expected, expected]);
  expect([await app.waitFor(), await app.getActualState(), app.getExitCode()]).toEqual([
    expected.at(-1),
    expected.at(-1),
    exitCode,
  ]);
  expect(isAlive(app.pid)).toBe(false);
});

test('stop and error commands get their arguments', async () => {
  const cwd = scratchFolder();
  const record = (file) => sh(`echo "$@" > ${file}; kill -USR1 $(cat pid) 2>/dev/null; true`);
  const command = sh(`echo $$ > pid; trap 'exit 7' USR1; ${WAIT}`);
  const { apps } = await hubWith({
    App: {
      command,
      cwd,
      stopCommand: [...record('stop'), '--pid=$PID', 'last'],
      errorCommand: [...record('error'), 'first'],
    },
  });
  const app = await apps.start('App');
  await firstLine(app);
  await app.stop();
  await app.waitFor();
  expect(['stop', 'error'].map((file) => readFileSync(`${cwd}/${file}`, 'utf8'))).toEqual([
    `--pid=${app.pid} last\n`,
    `first ${app.id} 7 STOPPING\n`,
  ]);
});

test('a restart keeps the id and the output, is no end, and stops when told', async () => {
  const { apps } = await hubWith({ App: { command: sh('echo run'), restart: true } });
  const app = await apps.start('App');
  await until(() => expect(app.getPastStates().length).toBeGreaterThanOrEqual(7));
  await expectFailure(app.waitFor({ timeoutMs: 1 }), 'TIMEOUT', 'App.1 to end');
  await app.stop();
  expect(await app.waitFor('KILLED')).toBe('STOPPED');
  expect((await outputOf(app)).stdout).toMatch(/^(run\n){3,}$/);
});

const HOLDER = (onTerm) => `import { createServer } from 'node:net'; ${onTerm};
  const server = createServer().listen(0, '127.0.0.1', () => console.log(server.address().port));`;

test.each([
  ['stop', '', 'STOPPED'],
  ['stop', "process.on('SIGTERM', () => {})", 'KILLED'],
  ['kill', '', 'KILLED'],
  ['its exit', '', 'SUCCESS'],
  ['its exit', "process.on('SIGTERM', () => {})", 'SUCCESS'],
])("after %s, a port that the app's child held is free (%#)", async (how, onTerm, end) => {
  const { apps } = await hubWith({
    App: { command: [...sh('"$@" & read _; true'), ...node(HOLDER(onTerm))], stoppingTimeMs: 1500 },
  });
  const app = await apps.start('App');
  const port = Number(await firstLine(app));
  if (how === 'its exit') app.stdin.end();
  else await app[how]();
  expect(await app.waitFor()).toBe(end);
  await once((await listenOn(port)).close(), 'close');
});

async function listenOn(port) {
  const server = createServer();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return server;
}

test('a daemon that left the group does not keep its app from ending', async () => {
  const { apps } = await hubWith({
    App: node(`import { spawn } from 'node:child_process';
    const child = spawn('sleep', ['20'], { detached: true, stdio: 'inherit' }); child.unref(); console.log(child.pid);`),
  });
  const app = await apps.start('App');
  const daemon = Number((await outputOf(app)).stdout);
  expect([await app.waitFor(), isAlive(daemon)]).toEqual(['SUCCESS', true]);
  process.kill(daemon);
});

test("a process id is never signalled once it may be another's", async () => {
  const group = await ProcessGroup.start(['true'], { stdio: 'ignore' });
  await group.exited;
  // As the system would answer if a new process led a group of that number.
  const signals = vi.spyOn(process, 'kill').mockReturnValue(true);
  try {
    group.signal('SIGKILL');
    expect(signals.mock.calls.filter(([, signal]) => signal !== 0)).toEqual([]);
  } finally {
    signals.mockRestore();
  }
});

test('what cannot be started says why, and takes no place', async () => {
  const folder = scratchFolder();
  writeFileSync(`${folder}/plain`, '');
  const { apps } = await hubWith(
    {
      Missing: ['/no/such'],
      Plain: [`${folder}/plain`],
      Lost: { command: ['true'], cwd: `${folder}/gone` },
      One: sh(WAIT),
      Two: { command: sh(WAIT), maxInstances: 2 },
      Many: { command: sh(WAIT), maxInstances: 'inf' },
    },
    { maxApps: 4 },
  );
  await expectFailure(apps.start('Nope'), 'NOT_FOUND', /no app called "Nope".*Missing, Plain/);
  for (const _ of [1, 2]) await expectFailure(apps.start('Missing'), 'NOT_FOUND', '/no/such');
  await expectFailure(apps.start('Plain'), 'FORBIDDEN', 'may not be executed');
  await expectFailure(apps.start('Lost'), 'NOT_FOUND', 'working directory');
  await expectFailure(apps.start('One', { args: ['a\0b'] }), 'INVALID_ARGUMENT', 'NUL');
  const outcomes = await Promise.all(
    ['One', 'One', 'Two', 'Two', 'Two', 'Many', 'Many'].map((name) =>
      apps.start(name).then(
        () => 'started',
        (error) => error.message,
      ),
    ),
  );
  expect(outcomes).toEqual([
    'started',
    expect.stringMatching(/One is running already, with the id \d/),
    'started',
    'started',
    expect.stringMatching('its 2 instances'),
    'started',
    expect.stringMatching('runs 4 apps'),
  ]);
  await apps.killAll('two');
  expect((await apps.running()).map(({ name }) => name)).toEqual(['One', 'Many']);
});

test("a hub's close stops its apps, and kills those that are left at its deadline", async () => {
  const cwd = scratchFolder();
  const { hub, apps } = await hubWith({
    Polite: { command: sh(`trap 'touch tidied; exit 0' TERM; ${WAIT}`), cwd },
    Deaf: { command: DEAF, stoppingTimeMs: 'inf' },
  });
  const both = [await apps.start('Polite'), await apps.start('Deaf')];
  await Promise.all(both.map(firstLine));
  const ends = Promise.all(both.map((app) => app.waitFor()));
  await hub.close({ timeoutMs: 1000 });
  expect([await ends, both.map(({ pid }) => isAlive(pid)), existsSync(`${cwd}/tidied`)]).toEqual([
    ['STOPPED', 'KILLED'],
    [false, false],
    true,
  ]);
});

test('no process escapes by forking while its group is looked at', async () => {
  const { apps } = await hubWith({
    App: { command: sh('(sleep $1; sleep 20 & echo $!) & exit 0'), maxInstances: 'inf' },
  });
  const run = async (n) =>
    Number((await outputOf(await apps.start('App', { args: [`${n / 2000}`] }))).stdout);
  for (let round = 0; round < 3; round++) {
    const pids = await Promise.all(Array.from({ length: 10 }, (_, n) => run(10 * round + n)));
    expect(pids.filter(isAlive)).toEqual([]);
  }
});

test('a stop command does not outlive its app, and a start that fails is never seen', async () => {
  const cwd = scratchFolder();
  const { apps } = await hubWith({
    App: { command: sh(WAIT), cwd, stopCommand: sh('echo $$ > pid; kill $1; exec sleep 60') },
    Missing: ['/no/such'],
  });
  const app = await apps.start('App');
  await app.stop();
  expect([await app.waitFor(), isAlive(Number(readFileSync(`${cwd}/pid`)))]).toEqual([
    'STOPPED',
    false,
  ]);
  const [, seen] = await Promise.all([
    apps.start('Missing').catch(() => {}),
    apps.connectAll('Missing'),
  ]);
  expect(seen).toEqual([]);
});

test('after a restart the pid is the new one, and input goes on', async () => {
  const { apps } = await hubWith({
    App: {
      command: sh('read line; echo "$$ $line"; test "$line" = b && sleep 60'),
      restart: true,
      ...never,
    },
  });
  const app = await apps.start('App');
  const first = app.pid;
  app.stdin.write('a\n');
  await until(() => expect(app.getPastStates()).toEqual(['STARTING', 'STARTING']));
  app.stdin.write('b\n');
  await until(async () =>
    expect((await outputOf(app, { follow: false })).stdout).toBe(`${first} a\n${app.pid} b\n`),
  );
});

test("a slow reader does not use up an app's grace", async () => {
  const { apps } = await hubWith({
    App: {
      command: sh(`trap 'head -c 12000000 /dev/zero; exit 0' TERM; ${WAIT}`),
      stoppingTimeMs: 5000,
    },
  });
  const app = await apps.start('App');
  const pieces = app.output();
  await pieces.next();
  await app.stop();
  expect(await app.waitFor()).toBe('STOPPED');
  let [bytes, missed] = [0, 0];
  for await (const piece of pieces)
    [bytes, missed] = [
      bytes + (piece.stream === 'stdout' ? piece.bytes.length : 0),
      missed + piece.missedBytes,
    ];
  expect([bytes, missed]).toEqual([12e6, 0]);
});
