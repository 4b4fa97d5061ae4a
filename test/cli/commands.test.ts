// @module-tag long
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/cleanups.js';
import { addressOf, built, muxline, run, start } from '../support/command.js';
import { MiB, noise, sha256, until } from '../support/streams.js';

async function serve() {
  const [root, cwd] = [scratchFolder(), scratchFolder()];
  const hub = muxline(['serve', '--port', '0', '--files', root]);
  const url = await addressOf(hub);
  return { hub, url, root, cwd, options: { cwd, env: { MUXLINE_SERVER: url } } };
}

test('a file is put, listed, fetched and removed', async () => {
  const { hub, cwd, options } = await serve();
  const bytes = noise(2 * MiB);
  writeFileSync(`${cwd}/scan.nii`, bytes);
  expect(await run(['put', 'scan.nii', 'scans/7\x1b.nii'], options)).toMatchObject({
    code: 0,
    stdout: '',
    stderr: 'Stored scans/7\\x1b.nii (2.10 MB)\n',
  });
  expect((await run(['ls', 'scans'], options)).stdout).toMatch(
    /^ 2.10 MB {2}\d{4}-\d\d-\d\d \d\d:\d\d {2}7\\x1b.nii\n$/,
  );
  expect(JSON.parse((await run(['ls', '--json'], options)).stdout)).toMatchObject([
    { name: 'scans', type: 'folder' },
  ]);
  expect((await run(['get', 'scans'], options)).code).toBe(0);
  expect(sha256(readFileSync(`${cwd}/scans/7\x1b.nii`))).toBe(sha256(bytes));
  expect((await run(['rm', '-r', 'scans'], options)).code).toBe(0);
  expect(await run(['ls'], options)).toMatchObject({ code: 0, stdout: '' });
  hub.child.kill('SIGTERM');
  expect((await hub.result).code).toBe(0);
});

test('a dash is stdin or stdout, and a closed pipe ends the command quietly', async () => {
  const { options } = await serve();
  const input = noise(8 * MiB);
  expect((await run(['put', '-', 'piped'], { ...options, input })).code).toBe(0);
  expect(sha256((await run(['get', 'piped', '-'], options)).bytes)).toBe(sha256(input));
  const { child, result } = muxline(['get', 'piped', '-'], options);
  await once(child.stdout, 'data');
  child.stdout.destroy();
  expect(await result).toMatchObject({ code: 0, stderr: '' });
});

test('Ctrl+C ends a put at once, and the hub lets go of it', async () => {
  const { root, options } = await serve();
  const { child, result } = muxline(['put', '-', 'endless'], options);
  child.stdin.write('some');
  await until(() => expect(readdirSync(root)).toHaveLength(1));
  child.kill('SIGINT');
  expect((await result).code).toBe(130);
  await until(() => expect(readdirSync(root)).toEqual([]));
});

test('the hub is found by flag, before or after the command, and then by environment', async () => {
  const { url } = await serve();
  const { port } = new URL(url);
  const wrong = 'ftp://wrong';
  for (const [args, env] of [
    [['ping', '-e', `tcp://127.0.0.1:${port}`], { MUXLINE_SERVER: wrong }],
    [['-e', '127.0.0.1', '-p', port, 'ping'], {}],
    [['ping'], { MUXLINE_SERVER: `http://127.0.0.1:${port}`, CAMEO_SERVER: wrong }],
    [['ping'], { CAMEO_SERVER: `tcp://127.0.0.1:${port}` }],
  ]) {
    expect((await run(args, { env })).stdout).toMatch(
      new RegExp(`^${url} answered in [\\d.]+ ms\n$`),
    );
  }
});

test('a failure is one line that names the cause, and a non-zero exit', async () => {
  const { hub, url, options } = await serve();
  const expectOneLine = async (args, cause) => {
    const { code, stdout, stderr } = await run(args, options);
    expect([code, stdout, stderr]).toEqual([
      1,
      '',
      expect.stringMatching(new RegExp(`^muxline: .*${cause}.*\n$`)),
    ]);
  };
  await expectOneLine(['get', 'none'], 'no such file.*NOT_FOUND');
  await expectOneLine(['get', 'none', '-'], 'no such file.*NOT_FOUND');
  await expectOneLine(['put', 'none'], 'no such file.*NOT_FOUND');
  await expectOneLine(['put', '-'], 'REMOTE');
  await expectOneLine(['rm', '../x'], 'outside');
  await expectOneLine(['ping', '-p', 'x'], 'whole number');
  await expectOneLine(['pnig'], 'unknown command');
  await expectOneLine(['serve', '-p', new URL(url).port], 'in use');
  await expectOneLine(['serve', '-p', '0', '--host', '0.0.0.0'], 'open to anyone');
  hub.child.kill();
  await hub.result;
  await expectOneLine(['ping'], 'nothing listens.*CONNECTION_FAILED');
});

test.each([
  'serve',
  'put',
  'get',
  'ls',
  'rm',
  'mv',
  'mkdir',
  'ping',
  'tune',
  'request',
  'respond',
  'pub',
  'sub',
  'check',
  'list',
  'apps',
  'start',
  'exec',
  'connect',
  'stop',
  'kill',
  'logs',
  'this',
  'endpoint',
  'server',
  'version',
  'peers',
  'send',
  'shell',
  'bus',
])('%s --help shows an example', async (name) => {
  expect((await run([name, '--help'])).stdout).toContain(`Example:\n  muxline ${name}`);
});

test('tune tries each setting against the hub, recommends one, and stores nothing', async () => {
  const { root, options } = await serve();
  const args = ['tune', '--seconds', '0.1', '--chunk-sizes', '4,64'];
  const { results, recommended } = JSON.parse((await run([...args, '--json'], options)).stdout);
  const settings = results.map(({ framing, chunkSize }) => ({ framing, chunkSize }));
  expect(settings).toEqual(
    ['end-sequence', 'length'].flatMap((framing) =>
      [4096, 65536].map((chunkSize) => ({ framing, chunkSize })),
    ),
  );
  expect(
    results.every(({ bytesPerSecond, roundTripP50Ms }) => bytesPerSecond > 0 && roundTripP50Ms > 0),
  ).toBe(true);
  expect(settings).toContainEqual(recommended);
  const { stdout, stderr } = await run(args, options);
  expect([stdout, stderr]).toEqual([
    expect.stringMatching(/length +64 KiB.*\{ framing: '/s),
    expect.stringContaining('4 of 4'),
  ]);
  expect(readdirSync(root)).toEqual([]);
});

test('the demo moves a file, checks it and cleans up', async () => {
  const [folder, temporary] = [scratchFolder(), scratchFolder()];
  writeFileSync(`${folder}/file`, noise(MiB));
  const { result } = start(process.execPath, [built('examples/demo.js'), `${folder}/file`], {
    env: { TMPDIR: temporary },
  });
  expect(await result).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(sha256(noise(MiB))),
  });
  expect(readdirSync(temporary)).toEqual([]);
});
