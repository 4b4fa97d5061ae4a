// Every snippet of the manual is run, or else type-checked, against the installed package.
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { ROOT } from '../../../bench/rig/builds.js';
import { freePort } from '../../../bench/rig/daemon.js';
import { readHostsFile } from '../../../src/data/hosts-file.js';
import { openReader } from '../../../src/data/index.js';
import { load as loadConfig } from '../../../src/hub/config/load.js';
import { hubWith, outputOf, sh } from '../../support/apps.js';
import { certificates } from '../../support/certificates.js';
import { cleanups } from '../../support/cleanups.js';
import { start } from '../../support/command.js';
import { folderOf } from '../../support/projects.js';
import { MANUAL, projectWith, SNIPPETS, typeErrors } from './project.js';

const project = projectWith('pack');
afterAll(() => rmSync(project, { recursive: true }));
const PATH = [join(project, 'node_modules/.bin'), process.env.PATH, '/usr/sbin'].join(delimiter);
/** The tutorial's build on each other, and have a test of their own. */
const of = (wanted) =>
  SNIPPETS.filter(({ language, page }) => language === wanted && !page.includes('tutorial'));

test('every snippet is in a language that some test takes', () => {
  // nginx: ../site.ts. The protocol's: ../../wire. Text is a diagram, or what ../curl.test.ts expects.
  // Python: python/tests/test_docs.py.
  const taken = 'ts js sh json ini nginx hello end vectors records text python'.split(' ');
  expect(taken).toEqual(expect.arrayContaining(SNIPPETS.map(({ language }) => language)));
});

test('TypeScript passes the strict checker, and each program runs to its end', async () => {
  const files = of('ts').map(({ code }, index) => {
    const file = `snippet-${index}.ts`;
    writeFileSync(join(project, file), code);
    return file;
  });
  expect(typeErrors(project, files)).toBe('');
  for (const file of files) {
    const { result } = start(process.execPath, [file.replace(/ts$/, 'js')], { cwd: project });
    expect(await result, file).toMatchObject({ code: 0, stderr: '' });
  }
});

test.each(of('js'))('JavaScript in $page passes the checker', ({ page, code }) => {
  const options = { checkJs: true, noEmit: true, noImplicitAny: false };
  const browser = { customConditions: ['browser'], lib: ['es2022', 'dom'], types: [] };
  writeFileSync(
    join(project, 'given.d.ts'),
    'declare const token: string, picker: any, show: any, showSaveFilePicker: any;',
  );
  writeFileSync(join(project, 'fragment.js'), code);
  const inPage = /browser|gateways/.test(page);
  expect(
    typeErrors(project, ['given.d.ts', 'fragment.js'], { ...options, ...(inPage && browser) }),
  ).toBe('');
});

test.each([...of('json'), ...of('ini')])(
  '$language in $page is read without a warning',
  async ({ page, language, code }) => {
    const [dataRoot, warnings] = [folderOf({}), []];
    const warn = (warning) => warnings.push(warning);
    const path = join(folderOf({ 'file.json': code }), 'file.json');
    let made = 0;
    const tokens = () => ({ tokens: JSON.parse(code.replaceAll('…', () => `token-${made++}`)) });
    if (language === 'ini') readHostsFile(path, warn, 'lab-3');
    else if (page.includes('data')) await openReader(path, { dataRoot, warn });
    else warnings.push(...(await loadConfig(code.startsWith('[') ? tokens() : path)).warnings);
    expect(warnings).toEqual([]);
  },
);

/** A line at a time, as a person would: a server is left to run once it has said that it is ready. */
async function type(lines, cwd, env) {
  let exports = '';
  for (const line of lines) {
    const script = /^npm (?:run )?([\w:]+)/.exec(line)?.[1];
    if (script) {
      expect([
        'ci',
        ...Object.keys(JSON.parse(readFileSync(join(ROOT, 'package.json'))).scripts),
      ]).toContain(script);
      continue;
    }
    // ../firewall.test.ts runs these against a server of its own.
    if (line.startsWith('ssh ')) continue;
    // .ci/run does these in an environment of its own.
    if (/^(?:pip|python3|\. \.venv|pytest|ruff|mypy)\b/.test(line)) continue;
    if (line.startsWith('export ')) exports += `${line.replace(/\$\(.*\)/, 'a-long-token')}; `;
    const { child, result } = start('bash', ['-c', exports + line.replace(/&$/, '')], {
      cwd,
      env,
      detached: true,
    });
    child.stdin.end();
    if (!/&$|^muxline serve/.test(line)) {
      expect(await result, line).toMatchObject({ code: 0 });
      continue;
    }
    cleanups.push(() => child.exitCode ?? process.kill(-child.pid, 'SIGKILL'));
    const ready = once(/^muxline (serve|forward)/.test(line) ? child.stdout : child.stderr, 'data');
    expect(await Promise.race([ready, result]), line).toBeInstanceOf(Array);
  }
}

test.each(of('sh').filter(({ code }) => !code.startsWith('curl')))(
  'the commands in $page succeed',
  async ({ code }) => {
    const { ca, cert, key } = await certificates();
    const cwd = folderOf({
      'README.md': 'a',
      'docs/page.md': 'a page',
      'scan.nii': 'b',
      'authority.crt': ca,
      'hub.crt': cert,
      'hub.key': key,
    });
    if (code.startsWith('muxline this')) {
      const { apps, boss } = await hubWith({
        App: { command: sh(`set -e\n${code}`), env: { PATH } },
      });
      await boss.respond('greet', () => 'hello');
      const app = await apps.start('App');
      expect([(await outputOf(app)).stderr, await app.getStringResult()]).toEqual(['', '42']);
      return;
    }
    if (code.startsWith('muxline init')) {
      const [init, serve, login] = code
        .replace(/ +#.*/g, '')
        .replaceAll('hub.example.org', 'localhost')
        .split('\n');
      const [env, port] = [{ PATH, XDG_CONFIG_HOME: folderOf({}) }, await freePort()];
      const { stdout } = await start('bash', ['-c', `${init} --port ${port}`], { cwd, env }).result;
      const [, , printed, token] = stdout.match(/(?<=^ {2}).*/gm);
      expect(printed).toContain(login.replace('7000', port).replace('3f2a…', ''));
      return type([serve, `echo ${token} | ${printed}`, 'muxline put scan.nii'], cwd, env);
    }
    // The same, but on loopback and on ports that are free.
    let text = (code.includes('muxline serve') ? code : `muxline serve\n${code}`)
      .replace(/ +#.*/g, '')
      .replace(/muxline serve(?!.*--port)/, '$& --port 7000')
      .replace('nats-server', '$& -a 127.0.0.1 -p 4222')
      .replace('0.0.0.0', '127.0.0.1')
      .replace('hub.example.org', 'localhost')
      .replaceAll(' dist/', ` ${ROOT}/dist/`);
    const ports = new Map();
    for (const port of ['7000', '7001', '7002', '4222', '2222']) ports.set(port, await freePort());
    text = text.replace(/\b(700[012]|4222|2222)\b/g, (port) => ports.get(port));
    await type(text.split('\n').filter(Boolean), cwd, {
      PATH,
      MUXLINE_SERVER: `localhost:${ports.get('7000')}`,
    });
  },
);

test('every link leads to a file that ships with it, and to a heading in that', () => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const broken = MANUAL.flatMap(({ page, text }) =>
    [...text.matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)/g)].flatMap(
      ([link, file, anchor]) => {
        const root = page.startsWith('examples') ? ROOT : join(project, 'node_modules/muxline');
        const path = file ? join(root, dirname(page), file) : join(root, page);
        const headings = () =>
          [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, each]) => anchorOf(each));
        return existsSync(path) && (!anchor || headings().includes(anchor))
          ? []
          : `${page}: ${link}`;
      },
    ),
  );
  expect(broken).toEqual([]);
});
