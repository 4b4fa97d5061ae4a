// @module-tag long
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { cleanups, scratchFolder } from '../support/cleanups.js';
import { addressOf, built, muxline, run, start } from '../support/command.js';
import { namesIn, partsIn, save } from '../support/files.js';
import { FlakyLink } from '../support/flaky-link.js';
import { MiB, noise, until } from '../support/streams.js';

const COMMAND = [process.execPath, built('bin/muxline.cjs')];
const LINE = COMMAND.map((word) => `'${word}'`).join(' ');
/** Root may read anything, unless it gives that up. */
const HUMBLY =
  process.getuid() === 0 ? ['setpriv', '--bounding-set=-dac_override,-dac_read_search'] : [];

function humbly(args, options = {}) {
  const [program, ...rest] = [...HUMBLY, ...COMMAND, ...args];
  return start(program, rest, options);
}

async function serve() {
  const [root, cwd] = [scratchFolder(), scratchFolder()];
  const url = await addressOf(humbly(['serve', '--port', '0', '--files', root]));
  const options = { cwd, env: { MUXLINE_SERVER: url } };
  const shell = (line) => start('bash', ['-c', line.replaceAll('muxline', LINE)], options).result;
  const atTerminal = (args) => start('script', ['-qec', `${LINE} ${args}`, '/dev/null'], options);
  return { url, root, cwd, options, shell, atTerminal };
}

test('several sources, patterns, mkdir, mv, and the long and recursive listings', async () => {
  const { root, cwd, options, shell } = await serve();
  for (const name of ['a.txt', 'b.txt', 'c.txt']) chmodSync(save(`${cwd}/${name}`, name), 0o640);
  expect(await shell('muxline put *.txt')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('"c.txt" is none'),
  });
  expect(
    await shell(
      'muxline mkdir d/e && muxline put -rq --preserve *.txt d && muxline mv d/a.txt d/b.txt d/e',
    ),
  ).toMatchObject({ code: 0, stdout: '', stderr: '' });
  expect(namesIn(root)).toEqual(['d', 'd/c.txt', 'd/e', 'd/e/a.txt', 'd/e/b.txt']);
  expect((await run(['ls', '-lR', 'd'], options)).stdout).toMatch(
    /^-rw-r----- +5 .* c.txt\ndrwx.* e\/\n.* e\/a.txt\n.* e\/b.txt\n$/,
  );
  expect((await run(['get', 'd/*/*.txt', 'back'], options)).stderr).toBe(
    'Fetched back (2 files, 10 B)\n',
  );
  expect(
    (
      await shell(
        'muxline put back d/e --exclude b.txt --delete -n && rm back/a.txt && muxline put back d/e --delete -n',
      )
    ).stdout,
  ).toBe('delete back/a.txt\n');
  expect((await run(['mv', 'd/c.txt', 'd/e/c.txt', 'd/e/'], options)).stderr).toContain('replace');
  expect(await run(['rm', 'none', 'd/c.txt'], options)).toMatchObject({ code: 1 });
  expect(namesIn(root)).toEqual(['d', 'd/e', 'd/e/a.txt', 'd/e/b.txt']);
});

test.each(['put', 'get'])(
  'at a terminal, %s *.txt asks before it replaces the second file',
  async (verb) => {
    const { root, cwd, options, atTerminal } = await serve();
    for (const top of [root, cwd]) for (const name of 'ab') save(`${top}/${name}.txt`, name);
    const second = () => readFileSync(`${verb === 'put' ? root : cwd}/b.txt`, 'utf8');
    for (const [answer, code, contents] of [
      ['\n', 1, 'b'],
      ['y\n', 0, 'a'],
    ]) {
      const { child, result } = atTerminal(`${verb} *.txt`);
      expect(String(await once(child.stdout, 'data'))).toContain('[y/N]');
      child.stdin.write(answer);
      expect([(await result).code, second()]).toEqual([code, contents]);
    }
    expect((await run([verb, 'b.txt', 'a.txt'], options)).code).toBe(0);
  },
);

test("scp's way to name a host gets a warning", async () => {
  const { cwd, options } = await serve();
  save(`${cwd}/a`, '');
  expect((await run(['put', 'a', 'localhost:dir/'], options)).stderr).toContain('-e localhost');
  expect((await run(['put', 'a', '12:30.txt'], options)).stderr).not.toContain('-e');
});

test.each(['put', 'get'])(
  'what %s cannot read is named, the rest arrives, and nothing is deleted',
  async (verb) => {
    const { root, cwd, options } = await serve();
    const [from, to] = verb === 'put' ? [cwd, root] : [root, cwd];
    for (let n = 0; n < 50; n++) save(`${from}/t/${n}`, `${n}`);
    save(`${from}/t/locked/f`, '');
    save(`${from}/t/secret`, 'secret');
    save(`${to}/t/extra`, '');
    for (const name of ['locked', 'secret']) chmodSync(`${from}/t/${name}`, 0);
    cleanups.push(() => chmodSync(`${from}/t/locked`, 0o700));
    const { code, stderr } = await humbly([verb, 't', '--delete'], options).result;
    expect([code, namesIn(`${to}/t`).length]).toEqual([1, 51]);
    for (const name of ['locked', 'secret'])
      expect(stderr).toMatch(new RegExp(`"t/${name}".*denied`));
    if (verb === 'put') return;
    const listing = await run(['ls', '-R'], options);
    expect([listing.code, listing.stdout.match(/\n/g).length]).toEqual([1, 53]);
    expect(listing.stderr).toContain('"t/locked"');
    expect((await run(['rm', '-r', 't'], options)).stderr).toContain('"t/locked"');
    expect(existsSync(`${root}/t/49`)).toBe(false);
  },
);

test('a read-only folder that was preserved can be updated and deleted', async () => {
  const { root, cwd, options } = await serve();
  for (const name of ['kept', 'gone']) chmodSync(dirname(save(`${cwd}/t/${name}/f`, '')), 0o555);
  const sync = async () => (await run(['put', 't', '--preserve', '--delete'], options)).code;
  expect(await sync()).toBe(0);
  for (const name of ['kept', 'gone']) chmodSync(`${cwd}/t/${name}`, 0o755);
  rmSync(`${cwd}/t/gone`, { recursive: true });
  save(`${cwd}/t/kept/g`, '');
  expect([await sync(), namesIn(`${root}/t`)]).toEqual([0, ['kept', 'kept/f', 'kept/g']]);
});

test('a target that is a pipe or an open descriptor is written through', async () => {
  const { root, cwd, shell } = await serve();
  save(`${root}/f`, 'file\n');
  save(`${cwd}/log`, 'before\n');
  expect((await shell('muxline get -q f >(cat); wait $!')).stdout).toBe('file\n');
  await shell(
    '{ muxline get f /dev/fd/1; muxline get f /dev/stdout; muxline get f /dev/fd/3 3>&1; echo after; } >> log',
  );
  expect(readFileSync(`${cwd}/log`, 'utf8')).toBe('before\nfile\nfile\nfile\nafter\n');
});

test('Ctrl+C ends a put that waits on a pipe', async () => {
  const { root, cwd, options } = await serve();
  execFileSync('mkfifo', [`${cwd}/pipe`]);
  const { child, result } = muxline(['put', 'pipe'], options);
  await until(() => expect(partsIn(root)).toHaveLength(1));
  child.kill('SIGINT');
  expect((await result).code).toBe(130);
});

test('a notice has a line of its own, and an interrupted transfer says how to go on', async () => {
  const { url, cwd, atTerminal } = await serve();
  const link = new FlakyLink();
  const address = await link.route({ url, port: Number(new URL(url).port) });
  link.onPassage = (passage) => {
    passage.budget.up = MiB;
    link.down = true;
  };
  save(`${cwd}/f`, noise(8 * MiB));
  const { child, result } = atTerminal(`put f -e ${address}`);
  let shown = '';
  child.stdout.on('data', (text) => {
    shown += text;
  });
  await until(() => expect(shown).toContain('\r\x1b[2KThe connection was lost'));
  child.stdin.write('\x03');
  expect(await result).toMatchObject({
    code: 130,
    stdout: expect.stringContaining('same command again'),
  });
});
