// @module-tag long
import { createHash } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Relay } from '../../../bench/relay.js';
import { firstLine, hubWith, outputOf, sh } from '../../support/apps.js';
import { cleanups, scratchFolder } from '../../support/cleanups.js';
import { nextEvent } from '../../support/flaky-link.js';
import { expectFailure, MiB, repeating, sha256, until } from '../../support/streams.js';

const zeros = (size) => ['head', '-c', String(size), '/dev/zero'];
const counted = (count) => `${Array.from({ length: count }, (_, n) => n + 1).join('\n')}\n`;

test('a handle from start misses nothing, however fast the app exits, and arguments meet no shell', async () => {
  const { apps } = await hubWith({
    App: {
      command: [...sh('printf "[%s]" "$@"; echo oops >&2; exit 2'), 'a b'],
      maxInstances: 'inf',
    },
  });
  const run = async () => {
    const app = await apps.start('App', { args: ['$(id)', '*', '', '漢字'] });
    await app.waitFor();
    return [await outputOf(app), app.getPastStates(), app.getExitCode(), await app.getResult()];
  };
  for (const outcome of await Promise.all(Array.from({ length: 50 }, run))) {
    expect(outcome).toEqual([
      { stdout: '[a b][$(id)][*][][漢字]', stderr: 'oops\n', missed: 0 },
      ['STARTING', 'RUNNING', 'FAILURE'],
      2,
      undefined,
    ]);
  }
});

test('2,000,000 lines over a slow link all arrive, and then the exit code', async () => {
  const { hub, peer } = await hubWith({ App: sh('seq 2000000; exit 5') });
  const relay = new Relay({ megabits: 30, roundTripMs: 40 });
  cleanups.unshift(() => relay.close());
  const app = await (await peer('far', {}, `127.0.0.1:${await relay.route(hub.port)}`)).apps.start(
    'App',
  );
  const { stdout, missed } = await outputOf(app);
  expect([sha256(stdout), missed, await app.waitFor(), app.getExitCode()]).toEqual([
    sha256(counted(2e6)),
    0,
    'FAILURE',
    5,
  ]);
});

test('a reader that crawls for longer than the stall time holds the app back, and misses nothing', async () => {
  const { apps } = await hubWith({ App: zeros(100 * MiB) }, { slowConsumerMs: 700 });
  const app = await apps.start('App');
  let [bytes, missed, pieces] = [0, 0, 0];
  for await (const piece of app.output()) {
    [bytes, missed] = [bytes + piece.bytes.length, missed + piece.missedBytes];
    if (++pieces > 12) continue;
    await sleep(150);
    expect(app.getLastState()).toBe('RUNNING');
  }
  expect([bytes, missed]).toEqual([100 * MiB, 0]);
});

test('with no reader or a stalled one the app runs on, and the gap is counted exactly', async () => {
  const { apps, peer } = await hubWith(
    { App: { command: zeros(100 * MiB), maxInstances: 2 } },
    { slowConsumerMs: 200 },
  );
  const [unread, stalled] = [await apps.start('App'), await apps.start('App')];
  const pieces = stalled.output();
  let [bytes, missed] = [(await pieces.next()).value.bytes.length, 0];
  expect([await unread.waitFor(), await stalled.waitFor()]).toEqual(['SUCCESS', 'SUCCESS']);
  for await (const piece of pieces)
    [bytes, missed] = [bytes + piece.bytes.length, missed + piece.missedBytes];
  expect([bytes + missed, missed > 0]).toEqual([100 * MiB, true]);
  const late = await outputOf(await (await peer()).apps.connect(unread.id));
  expect(late.stdout.length + late.missed).toBe(100 * MiB);
  expect(late.stdout.length).toBeGreaterThan(0.8 * MiB);
  expect(late.stdout.length).toBeLessThanOrEqual(MiB);
});

test('a cut link costs a reader nothing, though it outlasts the stall time', async () => {
  const { flakyPeer, sideOf } = await hubWith({ App: ['seq', '3000000'] }, { slowConsumerMs: 500 });
  const { link, peer } = await flakyPeer('far');
  const app = await peer.apps.start('App');
  const hash = createHash('sha256');
  let cut = false;
  for await (const { bytes } of app.output()) {
    hash.update(bytes);
    if (cut) continue;
    cut = true;
    link.takeDown();
    await nextEvent(sideOf('far'), 'disconnect');
    await until(() => expect(link.tries.at(-1) - link.tries[1]).toBeGreaterThan(700));
    link.down = false;
  }
  expect([hash.digest('hex'), await app.waitFor()]).toEqual([sha256(counted(3e6)), 'SUCCESS']);
});

test('input arrives with its end, and a peer that leaves does not end it', async () => {
  const { apps, peer } = await hubWith({
    Count: ['wc', '-c'],
    Closed: sh('exec <&-; echo up; sleep 60'),
  });
  const app = await apps.start('Count');
  const other = await peer();
  const { stdin } = await other.apps.connect('count');
  for (const text of ['a', 'b', 'c']) stdin.write(text);
  await other.close();
  await pipeline(repeating(20 * MiB), app.stdin);
  expect(Number((await outputOf(app)).stdout)).toBe(20 * MiB + 3);
  const closed = await apps.start('Closed');
  await firstLine(closed);
  await expectFailure(pipeline(repeating(), closed.stdin), 'INVALID_ARGUMENT', 'input is closed');
});

test('a kill gets past input that the app does not read, and output that is not followed ends', async () => {
  const { apps } = await hubWith({ App: sh('echo up; sleep 60') });
  const app = await apps.start('App');
  await firstLine(app);
  const writing = pipeline(repeating(), app.stdin).catch((error) => error.code);
  expect((await outputOf(app, { follow: false })).stdout).toBe('up\n');
  await app.kill();
  expect([await app.waitFor(), await writing]).toEqual(['KILLED', 'INVALID_ARGUMENT']);
});

test('a log file gets everything, even what peers may not read; one that fails stops nothing', async () => {
  const [folder, log] = [scratchFolder(), []];
  writeFileSync(`${folder}/file`, '');
  const { apps } = await hubWith(
    {
      Big: { command: zeros(30 * MiB), logDirectory: 'default', output: false },
      Small: { command: sh('echo out; sleep 0.1; echo err >&2'), logDirectory: `${folder}/a/b` },
      Broken: { command: zeros(5 * MiB), logDirectory: `${folder}/file`, output: false },
    },
    { logDirectory: folder, log: (entry) => log.push(entry.message) },
  );
  const all = [await apps.start('Big'), await apps.start('Small'), await apps.start('Broken')];
  expect(await Promise.all(all.map((app) => app.waitFor()))).toEqual([
    'SUCCESS',
    'SUCCESS',
    'SUCCESS',
  ]);
  expect([
    statSync(`${folder}/Big.1.log`).size,
    readFileSync(`${folder}/a/b/Small.2.log`, 'utf8'),
  ]).toEqual([30 * MiB, 'out\nerr\n']);
  expect(log).toContain('app log failed');
  await expectFailure(outputOf(all[0]), 'FORBIDDEN', 'private');
});

test('watching and controlling have a scope each', async () => {
  const tokens = ['apps:watch', 'apps:control'].map((scope) => ({
    name: scope,
    token: `t-${scope}`,
    scopes: [scope],
  }));
  const { peer } = await hubWith(
    { App: { command: sh('echo up; sleep 60'), description: 'Waits' } },
    { token: 'all', tokens },
  );
  const [watcher, controller] = [
    await peer('w', { token: tokens[0].token }),
    await peer('c', { token: tokens[1].token }),
  ];
  await expectFailure(watcher.apps.start('App'), 'FORBIDDEN', 'apps:control');
  const started = await controller.apps.start('App');
  const [watched] = await watcher.apps.connectAll();
  expect([await firstLine(watched), await watcher.apps.list()]).toEqual([
    'up',
    [{ name: 'App', description: 'Waits', maxInstances: 1 }],
  ]);
  for (const call of [watched.stop(), watched.kill(), pipeline(['x'], watched.stdin)])
    await expectFailure(call, 'FORBIDDEN', 'apps:control');
  for (const call of [
    () => outputOf(started),
    () => controller.apps.events(),
    () => controller.apps.running(),
  ])
    await expectFailure(call(), 'FORBIDDEN', 'apps:watch');
});
