// @module-tag long
import { once } from 'node:events';
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { join } from '../../src/index.js';
import { certificates, inFiles } from '../support/certificates.js';
import { closeLater, scratchFolder } from '../support/cleanups.js';
import { addressOf, built, muxline, run, start } from '../support/command.js';
import { listening } from '../support/flaky-link.js';
import { startHub } from '../support/hubs.js';
import { until } from '../support/streams.js';

test('a command under nohup outlives a hang-up', async () => {
  const { hub, peer } = await startHub();
  const { child } = start('nohup', [
    process.execPath,
    built('bin/muxline.cjs'),
    'respond',
    '-e',
    hub.url,
    'echo',
    '--',
    'cat',
  ]);
  const asker = await peer();
  await asker.request('echo', '', { wait: true });
  child.kill('SIGHUP');
  expect((await asker.request('echo', 'alive')).text()).toBe('alive');
  child.kill('SIGTERM');
  await once(child, 'exit');
});

test("a hub opens an app's renamed log again on SIGHUP, and no line is lost", async () => {
  const folder = scratchFolder();
  const log = `${folder}/Cat.1.log`;
  writeFileSync(
    `${folder}/hub.json`,
    JSON.stringify({ apps: [{ name: 'Cat', command: ['cat'], logDirectory: '.' }] }),
  );
  const hub = muxline(['serve', `${folder}/hub.json`, '-p', '0']);
  const app = await closeLater(await join(await addressOf(hub))).apps.start('Cat');
  app.stdin.write('before\n');
  await until(() => expect(readFileSync(log, 'utf8')).toBe('before\n'));
  renameSync(log, `${log}.1`);
  hub.child.kill('SIGHUP');
  await until(() => expect(existsSync(log)).toBe(true));
  app.stdin.end('after\n');
  await app.waitFor();
  expect([readFileSync(`${log}.1`, 'utf8'), readFileSync(log, 'utf8')]).toEqual([
    'before\n',
    'after\n',
  ]);
});

test("mcsend's -h HOST fails and names -e, and -h alone is still help", async () => {
  expect(await run(['send', 'w=5', '-h', 'wall'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('-e wall'),
  });
  expect(await run(['send', '-h'])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Usage:'),
  });
});

test('a command that is refused has left, with the reason, and is no failed session', async () => {
  const log = [];
  const { hub } = await startHub({ log: (entry) => log.push(entry) });
  expect((await run(['start', '-e', hub.url, 'nope'])).code).toBe(1);
  await until(() =>
    expect(log.at(-1)).toMatchObject({
      level: 'info',
      message: 'left',
      fields: { reason: expect.stringContaining('no app called "nope"') },
    }),
  );
  const metrics = await fetch(`${hub.url.replace('ws', 'http')}/metrics`, {
    headers: { connection: 'close' },
  });
  expect(await metrics.text()).toContain('\nmuxline_failed_sessions_total 0\n');
});

test("an https proxy keeps the usual authorities when the hub's is given, and the hub does not get them", async () => {
  const [{ ca, ...tls }, { ca: usual, ...ofProxy }] = [await certificates(), await certificates()];
  const { hub } = await startHub({ tls });
  const proxy = createServer(ofProxy).on('connect', (_request, near) => {
    const far = connect(hub.port, '127.0.0.1').on('error', () => near.destroy());
    near.on('error', () => {}).on('close', () => far.destroy());
    near.write('HTTP/1.1 200 OK\r\n\r\n');
    near.pipe(far).pipe(near);
  });
  const paths = inFiles({ ca, usual });
  const args = [
    'server',
    '-e',
    hub.url,
    '--proxy',
    `https://127.0.0.1:${await listening(proxy)}`,
    '--ca',
  ];
  expect(
    await run([...args, paths.ca], { env: { NODE_EXTRA_CA_CERTS: paths.usual } }),
  ).toMatchObject({ code: 0 });
  expect(
    (await run([...args, paths.usual], { env: { NODE_EXTRA_CA_CERTS: paths.ca } })).stderr,
  ).toMatch('not trusted');
});
