// From an empty folder to real OpenSSH through one port.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { freePort } from '../../bench/rig/daemon.js';
import { startSshd } from '../../bench/rig/sshd.js';
import { MUXLINE } from '../support/apps.js';
import { closeLater, scratchFolder } from '../support/cleanups.js';
import { addressOf, muxline, run, start } from '../support/command.js';
import { FlakyLink } from '../support/flaky-link.js';
import { MiB, noise, sha256, until } from '../support/streams.js';

test('init, login, and ssh both ways in, through cuts and the revoking of another token', async () => {
  const [cwd, port] = [scratchFolder(), await freePort()];
  const { url, fingerprint, token } = JSON.parse(
    (await run(['init', '.', '--host', '127.0.0.1', '-p', `${port}`, '--json'], { cwd })).stdout,
  );
  const hub = muxline(['serve', 'hub.json'], { cwd });
  expect(await addressOf(hub)).toBe(url);
  const machine = async (secret, address = url) => {
    const options = { env: { XDG_CONFIG_HOME: scratchFolder() } };
    const login = await run(['login', address, '--fingerprint', fingerprint], {
      ...options,
      input: secret,
    });
    expect(login).toMatchObject({ code: 0, stderr: '' });
    return options;
  };
  const add = async (...args) => (await run(['token', 'add', ...args], { cwd })).stdout;
  const secrets = [
    await add('lab', '--scope', 'tunnels:expose', '--tunnel', 'ssh'),
    await add('laptop', '--scope', 'tunnels:open', '--tunnel', 'ssh'),
    await add('guest', '--scope', 'pubsub:subscribe'),
  ];
  const admin = await machine(token);
  expect((await run(['reload'], admin)).stdout).toBe('Reloaded\n');
  const link = new FlakyLink();
  const lab = await machine(secrets[0]);
  const laptop = await machine(secrets[1], await link.route({ url, port }));
  const guest = muxline(['sub', 'news'], await machine(secrets[2]));
  await once(guest.child.stderr, 'data');

  const { daemon, options } = await startSshd(scratchFolder());
  closeLater(daemon);
  const exposer = muxline(['expose', 'ssh', `127.0.0.1:${daemon.port}`], lab);
  await once(exposer.child.stderr, 'data');
  const forwarder = muxline(['forward', '0', 'ssh', '--json'], laptop);
  const forwarded = JSON.parse(String(await once(forwarder.child.stdout, 'data')));
  const parts = [1, 2, 3].map((seed) => noise(8 * MiB, seed));
  const ways = [
    ['-o', `ProxyCommand=${MUXLINE} forward --stdio ssh`, 'lab'],
    ['-p', `${forwarded.port}`, forwarded.host],
  ];
  const copies = ways.map((way) => start('ssh', [...options, ...way, 'cat'], laptop));
  const echoed = copies.map(() => 0);
  for (const [at, { child }] of copies.entries())
    child.stdout.on('data', ({ length }) => {
      echoed[at] += length;
    });
  const send = async (part) => {
    for (const { child } of copies) child.stdin.write(parts[part]);
    await until(() => expect(Math.min(...echoed)).toBeGreaterThan(part * 8 * MiB));
  };

  await send(0);
  const before = link.passages.length;
  for (const passage of link.passages) passage.cut();
  await send(1);
  await run(['token', 'revoke', 'guest'], { cwd });
  hub.child.kill('SIGHUP');
  await send(2);
  expect(await guest.result).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/revoked \[UNAUTHORIZED\]/),
  });
  for (const { child, result } of copies) {
    child.stdin.end();
    const { code, bytes, stderr } = await result;
    expect([code, stderr, sha256(bytes)]).toEqual([0, '', sha256(Buffer.concat(parts))]);
  }
  expect(link.passages.length).toBe(before + 2);
  for (const { child, result } of [forwarder, exposer, hub]) {
    child.kill('SIGTERM');
    expect((await result).code).toBe(0);
  }
});

test.each([
  ['hub', '7000'],
  ['my "hub" 100% $HOME', '443'],
])('systemd accepts the unit for the folder %s', async (name, port) => {
  const folder = `${scratchFolder()}/${name}`;
  await run(['init', folder, '--host', 'hub.example.org', '--port', port]);
  const unit = `${scratchFolder()}/muxline.service`;
  writeFileSync(unit, readFileSync(`${folder}/muxline.service`));
  expect(await start('systemd-analyze', ['verify', unit]).result).toMatchObject({
    code: 0,
    stdout: '',
    stderr: '',
  });
});

test('zsh completes commands and flags', async () => {
  const script = (await run(['completion', 'zsh'])).stdout;
  const complete = async (...words) => {
    const text = `${script}\ncompadd() { shift; print -r -- "$@" }; words=(muxline "$@"); CURRENT=$#words; _muxline`;
    return start('zsh', ['-fc', text, 'zsh', ...words], { env: { ZDOTDIR: scratchFolder() } })
      .result;
  };
  expect(await complete('token', '')).toMatchObject({
    stdout: 'add list revoke help\n',
    stderr: '',
  });
  expect((await complete('-e', 'hub', 'forward', '--')).stdout).toContain('--stdio');
});
