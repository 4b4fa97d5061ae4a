// @module-tag long
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { isAlive } from '../support/apps.js';
import { built, muxline, run, start } from '../support/command.js';
import { startHub } from '../support/hubs.js';
import { expectFailure, MiB, noise, sha256, until } from '../support/streams.js';

async function setUp() {
  const started = await startHub();
  const options = { env: { MUXLINE_SERVER: started.hub.url } };
  /** Resolves when the command has said that it is ready. */
  const ready = async (...args) => {
    const command = muxline(args, options);
    await once(command.child.stderr, 'data');
    return command;
  };
  return { ...started, ready, call: (args, input = undefined) => run(args, { ...options, input }) };
}

test('a command answers requests, small and large, and SIGTERM ends it cleanly', async () => {
  const { ready, call, peer } = await setUp();
  const early = call(['request', 'copy', 'first', '--wait']);
  const responder = await ready('respond', 'copy', '--', 'cat', '-');
  expect(await early).toMatchObject({ code: 0, stdout: 'first', stderr: '' });
  expect(sha256((await call(['request', 'copy'], noise(20 * MiB))).bytes)).toBe(
    sha256(noise(20 * MiB)),
  );
  expect((await (await peer()).request('copy', '$(id); 漢字')).text()).toBe('$(id); 漢字');
  responder.child.kill('SIGTERM');
  expect((await responder.result).code).toBe(0);
});

test('replies of the library are printed a line each, or as JSON', async () => {
  const { call, peer } = await setUp();
  await (await peer('lib')).respond('list', (request) => [
    request.text(),
    { payload: 'b\n', meta: request.meta },
    Buffer.of(0xff),
  ]);
  expect((await call(['request', 'list'], 'a')).bytes).toEqual(
    Buffer.from('a\nb\n\xff\n', 'latin1'),
  );
  const { stdout } = await call(['request', 'list', 'a', '--json', '--meta', '{"n":1}']);
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toMatchObject([{ text: 'a', from: { name: 'lib' } }, { meta: { n: 1 } }, { base64: '/w==' }]);
});

test('each failure is one line, and a command that times out is stopped with its children', async () => {
  const { ready, call } = await setUp();
  await ready('respond', 'fail', '--', 'sh', '-c', 'echo "no disk for $MUXLINE_FROM" >&2; exit 3');
  await ready('respond', 'hang', '--', 'sh', '-c', 'test "$(cat)" = quick || sleep 60; echo done');
  for (const [args, message] of [
    [
      ['request', 'fail', 'x'],
      /exited with code 3: no disk for muxline-request \[HANDLER_FAILED\]/,
    ],
    [['request', 'hang', 'x', '--timeout', '0.3'], /\[TIMEOUT\]/],
    [['request', 'none', 'x'], /\[NO_RESPONDER\]/],
    [['respond', 'a', '--', 'no-such-program'], /no program "no-such-program"/],
    [['pub', 'a', 'x', '--wait', '1', '--timeout', '0.1'], /1 subscriber.*\[TIMEOUT\]/],
    [['pub', 'a', 'x', '--meta', '{'], /JSON/],
  ]) {
    const { code, stderr } = await call(args);
    expect([code, stderr.trimEnd().split('\n').length]).toEqual([1, 1]);
    expect(stderr).toMatch(message);
  }
  expect((await call(['request', 'hang', 'quick', '--timeout', '20'])).stdout).toBe('done\n');
});

test('a child that outlives its canceled command and ignores SIGTERM is killed', async () => {
  const { ready, peer } = await setUp();
  const script = `sh -c 'trap "" TERM; echo $$ >&2; exec sleep 100 2>&-' >/dev/null & wait`;
  const responder = await ready('respond', 'job', '--', 'sh', '-c', script);
  const stop = new AbortController();
  const said = once(responder.child.stderr, 'data');
  const reply = (await peer()).request('job', '', { signal: stop.signal });
  const pid = Number(String(await said));
  expect(isAlive(pid)).toBe(true);
  stop.abort();
  await expectFailure(reply, 'CANCELED');
  await until(() => expect(isAlive(pid)).toBe(false));
});

test('lines go from pub to sub, which ends when pub does', async () => {
  const { ready, call } = await setUp();
  const lines = Array.from({ length: 50_000 }, (_, n) => (n === 5 ? '' : `line ${n} é`));
  const published = call(['pub', 'log', '--wait', '1'], `\ufeff${lines.join('\r\n')}`);
  const { code, stdout } = await (await ready('sub', 'log')).result;
  expect([code, (await published).code, sha256(stdout)]).toEqual([
    0,
    0,
    sha256(`${lines.join('\n')}\n`),
  ]);
});

test('sub takes wildcards and a count, and fails if its publisher is interrupted', async () => {
  const { ready, call, hub } = await setUp();
  await call(['pub', 'room/1', '19', '--retain']);
  const { stdout } = await call(['sub', 'room/*', '-c', '1', '--json']);
  expect(JSON.parse(stdout)).toMatchObject({ topic: 'room/1', text: '19', retained: true });
  const sub = await ready('sub', 'log');
  const pub = muxline(['pub', 'log', '-e', hub.url]);
  pub.child.stdin.write('one\n');
  await once(sub.child.stdout, 'data');
  pub.child.kill('SIGINT');
  expect(await sub.result).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('[PEER_LOST]'),
  });
});

test('after its hub has closed, a peer keeps the process alive only if it listens', async () => {
  const script = (
    more,
  ) => `import { createHub, join } from ${JSON.stringify(built('src/index.js'))};
    const hub = await createHub({ port: 0 });
    const peer = await join(hub.url, { rejoinWindowMs: 300 });
    ${more}
    await hub.close();
    peer.closed.then((error) => console.log(error.code));`;
  const outputOf = async (more) =>
    (await start(process.execPath, ['--input-type=module', '-e', script(more)]).result).stdout;
  expect([await outputOf(''), await outputOf("await peer.subscribe('a');")]).toEqual([
    '',
    'CONNECTION_LOST\n',
  ]);
});

test.each([
  ['request-reply', /^hello you, says server\n1\n2\n3\na stream of any size\n$/],
  ['workers', /^1 from \w+\n4 from.*36 from \w+\n$/s],
  ['publish-subscribe', /^one\ntwo\nthree\nstatus\/camera is idle\n$/],
])('examples/%s runs', async (name, output) => {
  const { result } = start(process.execPath, [built(`examples/${name}.js`)]);
  expect(await result).toMatchObject({ code: 0, stdout: expect.stringMatching(output) });
});
