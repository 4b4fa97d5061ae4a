// A hub and its apps, through a passing lack of descriptors or disk.
import { existsSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { expect, test, vi } from 'vitest';
import { join } from '../../../src/index.js';
import { hubWith, MUXLINE, outputOf, sh } from '../../support/apps.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';
import { addressOf, start } from '../../support/command.js';
import { until } from '../../support/streams.js';

test('a hub with no descriptor left outlives an app that leaves a child behind', async () => {
  const config = `${scratchFolder()}/hub.json`;
  const apps = [
    { name: 'Parent', command: sh('trap "exit 0" USR1; cat; sleep 30 & echo ready; wait') },
    { name: 'Next', command: sh('echo works') },
  ];
  writeFileSync(config, JSON.stringify({ apps }));
  const url = await addressOf(
    start('sh', ['-c', `ulimit -n 128; exec ${MUXLINE} serve ${config} --port 0`]),
  );
  const peer = closeLater(await join(url));
  const parent = await peer.apps.start('Parent');
  // Or the end of its input would free a descriptor just in time.
  parent.stdin.end();
  for await (const _ready of parent.output()) break;
  let dropped = 0;
  const idle = Array.from({ length: 200 }, () =>
    connect(Number(new URL(url).port), '127.0.0.1')
      .on('error', () => {})
      .on('close', () => dropped++)
      .resume(),
  );
  await until(() => expect(dropped).toBeGreaterThan(0));
  const [{ pid }] = await peer.apps.running();
  process.kill(pid, 'SIGUSR1');
  // Once it has been reaped, the hub looks for what it left.
  await until(() => expect(() => process.kill(pid, 0)).toThrow());
  await peer.ping();
  for (const socket of idle) socket.destroy();
  expect(await parent.waitFor()).toBe('SUCCESS');
  expect((await outputOf(await peer.apps.start('Next'))).stdout).toBe('works\n');
});

test.runIf(existsSync('/dev/full'))(
  'a log goes on after a full disk, and says what it has missed',
  async () => {
    const [logDirectory, log] = [scratchFolder(), []];
    const path = `${logDirectory}/App.1.log`;
    symlinkSync('/dev/full', path);
    const { apps } = await hubWith(
      { App: { command: ['cat'], logDirectory } },
      { log: ({ message }) => log.push(message) },
    );
    const app = await apps.start('App');
    app.stdin.write('lost\n');
    await until(() => expect(log).toContain('app log failed'));
    rmSync(path);
    let lines = 1;
    await vi.waitFor(
      () => {
        if (existsSync(path)) return;
        lines++;
        app.stdin.write('line\n');
        throw new Error('not yet');
      },
      { timeout: 20_000, interval: 100 },
    );
    app.stdin.end('last\n');
    await app.waitFor();
    const [, missed, kept] =
      /^\n\[(\d+) bytes of output are missing here: ENOSPC.*\]\n((?:line\n)+)last\n$/.exec(
        readFileSync(path, 'utf8'),
      );
    expect(Number(missed) + kept.length).toBe(5 * lines);
  },
);

test("an app gets its own $PWD, and not the group's password", async () => {
  const cwd = scratchFolder();
  vi.stubEnv('MUXLINE_NATS', 'nats://user:password@127.0.0.1:1');
  const { apps } = await hubWith({ App: { command: ['env'], cwd } });
  const { stdout } = await outputOf(await apps.start('App'));
  vi.unstubAllEnvs();
  expect(stdout.split('\n')).toContain(`PWD=${cwd}`);
  expect(stdout).not.toContain('password@');
});
