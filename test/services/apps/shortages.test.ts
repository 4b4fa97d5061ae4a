// What keeps a hub and its apps going through a passing shortage, and from harming each other.
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { connect as connectTcp } from 'node:net';
import { expect, test, vi } from 'vitest';
import { connect, join } from '../../../src/index.js';
import { hubWith, MUXLINE, outputOf, sh } from '../../support/apps.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';
import { addressOf, start } from '../../support/command.js';
import { until } from '../../support/streams.js';

test('a hub with no descriptor left serves its pages, and outlives an app that leaves a child behind', async () => {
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
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const ask = async (path, body) => {
    const headers = { 'content-type': 'multipart/form-data; boundary=b' };
    const options = { agent, headers, method: body ? 'POST' : 'GET' };
    const asked = request(new URL(path, url.replace('ws', 'http')), options).end(body);
    const [response] = await once(asked, 'response');
    return response.resume().statusCode;
  };
  await ask('/healthz');
  let dropped = 0;
  const idle = Array.from({ length: 200 }, () =>
    connectTcp(Number(new URL(url).port), '127.0.0.1')
      .on('error', () => {})
      .on('close', () => dropped++)
      .resume(),
  );
  await until(() => expect(dropped).toBeGreaterThan(0));
  const form = '--b\r\nContent-Disposition: form-data; name=message\r\n\r\n{}\r\n--b--\r\n';
  expect([await ask('/metrics'), await ask('/'), await ask('/messages', form)]).toEqual([
    200, 200, 202,
  ]);
  const [{ pid }] = await peer.apps.running();
  process.kill(pid, 'SIGUSR1');
  // Once it has been reaped, the hub looks for what it left.
  await until(() => expect(() => process.kill(pid, 0)).toThrow());
  await peer.ping();
  agent.destroy();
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

test("the hub's token reaches no app under another name, and an app's own reaches no log", async () => {
  const [token, log] = ['the secret of the hub', []];
  vi.stubEnv('MY_TOKEN', token);
  vi.stubEnv('MY_HEADER', `Bearer ${token}\n`);
  const { apps, peer } = await hubWith(
    { App: sh('env; cat') },
    { token, log: (entry) => log.push(entry) },
  );
  const app = await apps.start('App');
  vi.unstubAllEnvs();
  app.stdin.end();
  const { stdout } = await outputOf(app);
  const [, own] = /^MUXLINE_TOKEN=(.*)$/m.exec(stdout);
  await peer(`named ${own}`, { token });
  expect(stdout).not.toContain(token);
  expect(log.at(-1).fields.name).toBe('named [token]');
});

test.runIf(process.getuid?.() === 0)(
  'an app runs as its user, and cannot read what only the hub can',
  async () => {
    const secret = `${scratchFolder()}/secret`;
    writeFileSync(secret, 'hidden', { mode: 0o600 });
    const { apps } = await hubWith({
      App: {
        command: sh(`id -un; id -G | wc -w; echo $USER; cat ${secret}`),
        user: 'nobody',
        cwd: '/',
      },
    });
    expect(await outputOf(await apps.start('App'))).toMatchObject({
      stdout: 'nobody\n1\nnobody\n',
      stderr: expect.stringContaining('Permission denied'),
    });
  },
);

test('a user who does not exist is refused with the config', async () => {
  await expect(hubWith({ App: { command: ['id'], user: '-nobody here' } })).rejects.toThrow(
    'app "App": its user: this machine has no user',
  );
});

test('a token that may only attach takes no place from an app of the config', async () => {
  const tokens = [{ name: 'lodger', token: 'attach only', scopes: ['apps:attach'] }];
  const { hub, apps } = await hubWith(
    { App: ['cat'] },
    { token: 'everything', tokens, maxApps: 1 },
  );
  closeLater(await connect(hub.url, { token: 'attach only', meta: { name: 'App', attach: {} } }));
  await until(async () => expect(await apps.running()).toHaveLength(1));
  const app = await apps.start('App');
  await expect(apps.start('App')).rejects.toThrow('running already');
  await app.kill();
  await app.waitFor();
});
