// @module-tag long
import { once } from 'node:events';
import { chmodSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { freePort } from '../../bench/rig/daemon.js';
import { createHub } from '../../src/index.js';
import { hubWith, MUXLINE, sh } from '../support/apps.js';
import { certificates, inFiles } from '../support/certificates.js';
import { closeLater, scratchFolder } from '../support/cleanups.js';
import { addressOf, muxline, run, start } from '../support/command.js';
import { startHub } from '../support/hubs.js';
import { folderOf } from '../support/projects.js';
import { until } from '../support/streams.js';

const modeOf = (path) => statSync(path).mode & 0o777;

/** The command, for a user with a home of their own. */
function user() {
  const home = scratchFolder();
  const as = (args, { env = {}, ...options } = {}) =>
    run(args, { ...options, env: { XDG_CONFIG_HOME: home, ...env } });
  return { as, saved: `${home}/muxline/logins.json` };
}

test('init keeps its secrets from others, stores no token, and overwrites nothing', async () => {
  const folder = `${scratchFolder()}/hub`;
  const { stdout } = await run(['init', folder, '--host', 'Hub.Example.org', '--port', '443']);
  const [token] = /mxt_\S+/.exec(stdout);
  expect(stdout).toMatch(
    /^ {2}muxline login wss:\/\/hub.example.org:443 --fingerprint [0-9a-f]{64}$/m,
  );
  expect(['hub.key', 'tokens.json', 'hub.json'].map((name) => modeOf(`${folder}/${name}`))).toEqual(
    [0o600, 0o600, 0o600],
  );
  for (const name of readdirSync(folder))
    expect(readFileSync(`${folder}/${name}`, 'utf8')).not.toContain(token);
  expect(await run(['check', `${folder}/hub.json`])).toMatchObject({ code: 0, stderr: '' });
  const used = folderOf({ 'hub.key': 'mine' });
  expect(await run(['init', used, '--host', 'a'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('hub.key already'),
  });
  expect([readdirSync(used), readFileSync(`${used}/hub.key`, 'utf8')]).toEqual([
    ['hub.key'],
    'mine',
  ]);
  for (const host of ['a:7000', '0.0.0.0', 'a\nb', 'wss://a'])
    expect((await run(['init', used, '--host', host])).stderr).toMatch('Give the name');
});

test('a login is tried before it is saved, comes after flags and the environment, and goes to no other hub', async () => {
  const seen = [];
  const { hub } = await startHub({ token: 'right-one' });
  const { hub: other } = await startHub({ authenticate: ({ token }) => seen.push(token) > 0 });
  const { as, saved } = user();
  expect([(await as(['login', hub.url], { input: 'wrong\n' })).code, existsSync(saved)]).toEqual([
    1,
    false,
  ]);
  for (const input of [
    'right-one',
    '\ufeff right-one \r\n',
    Buffer.from('\ufeffright-one\r\n', 'utf16le'),
  ])
    expect((await as(['login', hub.url], { input })).stdout).toBe(`Logged in to ${hub.url}\n`);
  expect([modeOf(saved), (await as(['ping'])).code]).toEqual([0o600, 0]);
  expect((await as(['ping'], { env: { MUXLINE_TOKEN: 'other' } })).stderr).toMatch('UNAUTHORIZED');
  expect((await as(['ping', '--token', ''])).stderr).toMatch('UNAUTHORIZED');
  expect((await as(['ping'], { env: { MUXLINE_TOKEN: '' } })).stderr).toMatch('UNAUTHORIZED');
  await as(['ping', '-e', other.url]);
  await as(['ping', '-p', `${other.port}`]);
  await as(['ping', '-e', `${other.url},${hub.url}`]);
  await as(['ping'], { env: { MUXLINE_SERVER: other.url } });
  expect(seen).toEqual([undefined, undefined, undefined, undefined]);
  await as(['tune', '--save', '--seconds', '0.1', '--chunk-sizes', '8']);
  expect(Object.values(JSON.parse(readFileSync(saved, 'utf8')).hubs)).toMatchObject([
    { chunkSize: 8192 },
  ]);
  expect([(await as(['logout'])).code, existsSync(saved)]).toEqual([0, false]);
  writeFileSync(saved, '{"token": "right-one');
  expect((await as(['ping'])).stderr).toMatch(/^muxline: \S+logins.json is damaged[^"]*$/);
});

test('--fingerprint and MUXLINE_CA reach every command, as do the framing and the chunk size', async () => {
  const { ca, ...tls } = await certificates();
  const [{ hub }, { hub: plain }] = [await startHub({ tls }), await startHub()];
  const env = { MUXLINE_CA: inFiles({ ca }).ca };
  for (const { url } of [hub, plain])
    expect(
      (await run(['peers', '-e', url, '--framing', 'length', '--chunk-size', '16KiB'], { env }))
        .code,
    ).toBe(0);
  expect(
    (await run(['--fingerprint', '00:'.repeat(32), 'peers', '-e', hub.url], { env })).stderr,
  ).toMatch('does not have the fingerprint');
  expect((await run(['peers', '-e', plain.url, '--chunk-size', '1'])).stderr).toMatch(
    'chunkSize must be',
  );
});

test('token edits a released file in place, and keeps its comments and its permissions', async () => {
  const cwd = folderOf({
    'tokens.json':
      '// ours\r\n[\r\n  { "Name": "old", "token": "plain-one", "scopes": ["*"] }, // keep\r\n]\r\n',
  });
  chmodSync(`${cwd}/tokens.json`, 0o640);
  const token = (...args) => run(['token', ...args], { cwd });
  const added = await Promise.all(
    ['a', 'b', 'c'].map((name) =>
      token('add', name, '--scope', 'files:read,files:write', '--folder', name),
    ),
  );
  expect((await token('add', 'a', '--scope', '*')).stderr).toMatch('has a token called "a"');
  expect((await token('add', 'd', '--scope', 'file:read')).stderr).toMatch('The scopes are');
  expect((await token('add', 'd', '--scope', 'files:*', '--topic', 't')).stderr).toMatch(
    'no such scope',
  );
  expect((await token('revoke', 'nobody')).stderr).toMatch('NOT_FOUND');
  expect((await token('revoke', 'b')).code).toBe(0);
  const { stdout } = await token('list', '--json');
  expect(JSON.parse(stdout).sort((x, y) => x.name.localeCompare(y.name))).toEqual([
    ...['a', 'c'].map((name) => ({ name, scopes: ['files:read', 'files:write'], folders: [name] })),
    { name: 'old', scopes: ['*'] },
  ]);
  const text = readFileSync(`${cwd}/tokens.json`, 'utf8');
  expect([
    text.includes('// ours'),
    text.includes('// keep'),
    text.includes('mxt_'),
    modeOf(`${cwd}/tokens.json`),
  ]).toEqual([true, true, false, 0o640]);
  const url = await addressOf(muxline(['serve', '-p', '0', '--tokens', 'tokens.json'], { cwd }));
  const codes = [];
  for (const secret of ['plain-one', ...added.map((each) => each.stdout)])
    codes.push((await run(['ping', '-e', url, '--token', secret])).code);
  expect(codes).toEqual([0, 0, 1, 0]);
});

test('a file that token has made stays strict JSON, whichever entry goes', async () => {
  const cwd = scratchFolder();
  for (const name of 'abcd') await run(['token', 'add', name, '--scope', '*'], { cwd });
  for (const [name, left] of [
    ['d', 'abc'],
    ['b', 'ac'],
    ['a', 'c'],
    ['c', ''],
  ]) {
    await run(['token', 'revoke', name], { cwd });
    expect(
      JSON.parse(readFileSync(`${cwd}/tokens.json`, 'utf8'))
        .map((each) => each.name)
        .join(''),
    ).toBe(left);
  }
});

test('a command waits for a hub that is starting, and with --retry for as long as it takes', async () => {
  const port = await freePort();
  const patient = muxline(['sub', 't', '-p', `${port}`, '--retry', '--lasting', '-c', '2']);
  expect(String(await once(patient.child.stderr, 'data'))).toMatch('Waiting for the hub');
  const early = run(['ping', '-p', `${port}`]);
  await run(['version']);
  const peer = await closeLater(await createHub({ port })).join();
  expect((await early).code).toBe(0);
  for (const text of ['one', 'two']) {
    const publisher = await peer.publisher('t', { waitForSubscribers: 1 });
    await publisher.send(text);
    await publisher.end();
  }
  expect((await patient.result).stdout).toBe('one\ntwo\n');
});

test('restart keeps the arguments, apps --all shows a crash, and logs -n the last lines', async () => {
  const { hub, apps } = await hubWith({ Serve: sh('cat'), Crash: sh('seq 5; printf six; exit 3') });
  const json = async (...args) =>
    JSON.parse((await run(['-e', hub.url, args[0], '--json', ...args.slice(1)])).stdout);
  expect(await json('restart', 'Serve')).toMatchObject([{ name: 'Serve', id: 1 }]);
  expect(await json('stop', 'Serve')).toMatchObject([{ id: 1, state: 'STOPPED' }]);
  expect(await json('start', 'Serve', '-v')).toMatchObject({ id: 2 });
  expect(await json('restart', 'Serve')).toMatchObject([{ id: 3 }]);
  await (await apps.start('Crash')).waitFor();
  expect(await json('apps')).toMatchObject([{ id: 3, args: ['-v'] }]);
  expect((await run(['apps', '--all', '-e', hub.url])).stdout).toMatch(
    /^Crash +4 +\d+ +FAILURE +3$/m,
  );
  const last = async (...flags) => (await run(['logs', '-e', hub.url, ...flags, 'Crash'])).stdout;
  expect([await last('-n', '2'), await last('-n', '0'), await last('-f', '-n', '9')]).toEqual([
    '5\nsix',
    '',
    '1\n2\n3\n4\n5\nsix',
  ]);
});

test("a token that is kept to an app can use that app's id, and is not passed on as its argument", async () => {
  const token = `mxt_${'a'.repeat(32)}`;
  const tokens = [{ name: 'lab', token, scopes: ['apps:*'], apps: ['Lab'] }];
  const { hub } = await startHub({ tokens, apps: [{ name: 'Lab', command: sh('echo ran') }] });
  const at = ['-e', hub.url, '--token', token];
  expect((await run(['start', ...at, 'Lab', '--token', token])).stderr).toMatch(
    'Put --token before',
  );
  await run(['exec', ...at, 'Lab']);
  expect((await run(['logs', ...at, 'Lab.1'])).stdout).toBe('ran\n');
});

test('the shell has help, await and exit', async () => {
  const { hub } = await startHub();
  const { child, result } = muxline(['shell', '-e', hub.url]);
  child.stdin.write(
    'help\nconst { version } = await peer.about();\nlet n = await 2\nn + version.length\nawait Promise.resolve(7)\nexit\n"never"\n',
  );
  const { code, stdout } = await result;
  expect([code, stdout.includes('Tab completes')]).toEqual([0, true]);
  expect(stdout).toMatch(/\nundefined\nundefined\n7\n7\n$/);
});

test('at a terminal, the shell completes names', async () => {
  const { hub, peer } = await startHub();
  await peer('wall-left');
  const { child } = start('script', ['-qec', `${MUXLINE} shell -e ${hub.url}`, '/dev/null'], {
    env: { MUXLINE_HISTORY: '/dev/null' },
  });
  let shown = '';
  child.stdout.on('data', (text) => {
    shown += text;
  });
  for (const [keys, expected] of [
    ['', '> '],
    ['peer.tunnels.li', 'tunnels.li'],
    ['\t', 'tunnels.list'],
    ['\x15@wa', '@wa'],
    ['\t', '@wall-left'],
  ]) {
    child.stdin.write(keys);
    await until(() => expect(shown).toContain(expected));
  }
  child.stdin.write('\x15exit\r');
  await once(child, 'exit');
});

test.each([
  ['muxline tu', 'tunnels tune'],
  ['muxline -e ws://hub:7000 token re', 'revoke'],
  ['muxline --as token forward --st', '--stdio'],
  ['muxline put ', ''],
])('bash completes "%s"', async (line, words) => {
  const script = `${(await run(['completion', 'bash'])).stdout}\nCOMP_LINE="$1" COMP_POINT=\${#1}; _muxline; echo "\${COMPREPLY[*]}"`;
  const { stdout } = await start('bash', ['-c', script, 'bash', line]).result;
  expect(stdout.trim().split(' ').sort()).toEqual(words.split(' ').sort());
});

test('an error says where its address came from, and where the tokens were sought', async () => {
  const { hub } = await startHub();
  const { as } = user();
  await as(['login', hub.url], { input: 'any-token\n' });
  await hub.close();
  const [saved, given] = await Promise.all([as(['ping']), as(['ping', '-e', hub.url])]);
  expect(saved.stderr).toMatch(/ECONNREFUSED.*your saved login.*muxline logout/);
  expect(given.stderr).not.toContain('login');
  expect((await as(['token', 'list'], { cwd: scratchFolder() })).stderr).toContain('--tokens FILE');
});
