// @module-tag long
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { join } from '../../src/index.js';
import { firstLine, hubWith, isAlive, sh } from '../support/apps.js';
import { inFiles } from '../support/certificates.js';
import { addressOf, built, muxline, run, start } from '../support/command.js';
import { MiB, noise, until } from '../support/streams.js';

async function setUp() {
  const started = await hubWith({
    Wait: { command: sh('echo up; exec sleep 60'), maxInstances: 2, description: 'Waits' },
    Args: sh('printf "[%s]" "$@"; echo note >&2; exit 7'),
    Count: ['wc', '-c'],
    Cat: ['cat'],
    Missing: ['/no/such'],
  });
  const options = { env: { CAMEO_SERVER: started.hub.url } };
  return {
    ...started,
    options,
    call: (args, input = undefined) => run(args, { ...options, input }),
  };
}

test('apps are listed, started, shown, stopped and killed, by name or id', async () => {
  const { call, hub } = await setUp();
  const out = async (...args) => (await call(args)).stdout;
  expect(await out('list')).toMatch(/^Name +#Max +Description\nWait +2 +Waits\nArgs +1\n/);
  expect([await out('start', 'wait', '--json', 'x'), await out('-a', 'Wait', 'start')]).toEqual([
    'Wait.1\n',
    'Wait.2\n',
  ]);
  expect(await out('apps')).toMatch(
    /^Name +ID +PID +Status +Args\nWait +1 +\d+ +RUNNING +--json x\nWait +2 /,
  );
  expect(JSON.parse(await out('apps', 'Args', '--json'))).toEqual([]);
  expect((await call(['start', 'Wait'])).stderr).toMatch(
    /^muxline: Wait has its 2 instances.*\[LIMIT_EXCEEDED\]\n$/,
  );
  expect([
    await out('logs', '1'),
    await out('kill', 'Wait.1'),
    await out('stop', 'WAIT'),
    await out('logs', 'Wait'),
  ]).toEqual(['up\n', 'Wait.1 KILLED\n', 'Wait.2 STOPPED\n', 'up\n']);
  expect([await out('endpoint'), await out('server')]).toEqual([
    `${hub.url}\n`,
    `Muxline hub ${hub.url} version ${await out('version')}`,
  ]);
});

test('exec gives the app all that follows its name, passes stdin on, and exits with its code', async () => {
  const { call } = await setUp();
  expect(await call(['exec', 'Args', '-q', '--help', 'a b'])).toMatchObject({
    code: 7,
    stdout: '[-q][--help][a b]',
    stderr: 'note\n',
  });
  expect(await call(['-a', 'Args', 'exec', '-v', 'x'])).toMatchObject({
    code: 7,
    stdout: '[-v][x]',
  });
  expect(await call(['-q', 'exec', 'Args'])).toMatchObject({ code: 7, stdout: '', stderr: '' });
  expect(await call(['connect', '-s', 'Args', 'x'], noise(5 * MiB))).toMatchObject({
    code: 7,
    stdout: '[x]',
  });
  expect((await call(['exec', 'Count'], noise(5 * MiB))).stdout.trim()).toBe(String(5 * MiB));
  expect((await call(['exec', 'Count'], 'S\nQ\n')).stdout.trim()).toBe('4');
});

test.each([
  ['exec', 137, []],
  ['connect', 130, ['RUNNING']],
])('Ctrl+C under %s', async (verb, code, left) => {
  const { apps, options } = await setUp();
  const { child, result } = muxline([verb, ...(verb === 'connect' ? ['-s'] : []), 'Wait'], options);
  await once(child.stdout, 'data');
  child.kill('SIGINT');
  expect([(await result).code, (await apps.running()).map(({ state }) => state)]).toEqual([
    code,
    left,
  ]);
});

test('each failure is one line', async () => {
  const { call } = await setUp();
  const { bad } = inFiles({ bad: '<config port="x"/>' });
  for (const [args, message] of [
    [['start', 'Nope'], /no app called "Nope". The hub has Wait, Args/],
    [['exec', 'Missing'], /Cannot start Missing: the program \/no\/such/],
    [['stop', 'Wait'], /Wait is not running/],
    [['connect', '9'], /no app with the id 9/],
    [['start'], /Name an app/],
    [['this', 'running'], /only inside an app/],
    [['check', bad], /port must be/],
    [['serve', '/no/such.xml'], /Cannot read \/no\/such.xml/],
  ]) {
    const { code, stderr } = await call(args);
    expect([code, stderr.trimEnd().split('\n').length]).toEqual([1, 1]);
    expect(stderr).toMatch(message);
  }
});

test('check warns, prints no secret, and runs nothing', async () => {
  const { config } = inFiles({
    config:
      '{"token": "hunter2", "prot": 1, "apps": [{"name": "A", "command": ["x"], "env": {"KEY": "hunter2"}}]}',
  });
  expect(await run(['check', config])).toMatchObject({
    code: 0,
    stdout: `${config} is valid, with 1 app\n`,
    stderr: expect.stringContaining('Did you mean "port"?'),
  });
  expect((await run(['check', config, '--json'])).stdout).toMatch(/^(?!.*hunter2).*"name": "A"/s);
});

test('examples/apps/story runs', async () => {
  const { code, stdout } = await start(process.execPath, [built('examples/apps/story.js')]).result;
  expect([code, ...stdout.split('\n')]).toEqual([
    0,
    'starter sees STOPPED',
    'second sees STOPPED',
    'muxline connect says Printer.1 STOPPED',
    expect.stringMatching(/^result: printed \d+ lines$/),
    'hello you, says Greeter',
    'one',
    'two',
    'three',
    'camera: SUCCESS',
    '',
  ]);
});

test("connect with an empty stdin leaves the app's input open", async () => {
  const { apps, options } = await setUp();
  const app = await apps.start('Cat');
  const { child, result } = muxline(['connect', 'Cat'], options);
  child.stdin.end();
  for (const text of ['a', 'b']) {
    app.stdin.write(text);
    await once(child.stdout, 'data');
  }
  app.stdin.end('c');
  expect(await result).toMatchObject({ code: 0, stdout: 'abc' });
});

test('a second signal to a hub kills its apps', async () => {
  const { config } = inFiles({
    config: JSON.stringify({
      apps: [{ name: 'Deaf', command: sh("trap '' TERM; echo up; sleep 60") }],
    }),
  });
  const hub = muxline(['serve', config, '-p', '0']);
  const app = await (await join(await addressOf(hub), { resume: false })).apps.start('Deaf');
  await firstLine(app);
  hub.child.kill('SIGINT');
  await app.waitFor('STOPPING');
  hub.child.kill('SIGINT');
  expect((await hub.result).code).toBe(1);
  await until(() => expect(isAlive(app.pid)).toBe(false));
});
