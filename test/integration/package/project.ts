import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));

export function npm(cwd, ...args) {
  // What npm passes to its scripts would make this one act on the checkout.
  const env = Object.entries(process.env).filter(
    ([name]) => !/^npm_(package|lifecycle|config_local)/.test(name),
  );
  return execFileSync('npm', args, {
    cwd,
    env: Object.fromEntries(env),
    encoding: 'utf8',
    stdio: 'pipe',
  });
}

/** A new project outside the checkout, with Muxline installed from a packed file or from git. */
export function projectWith(source) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'muxline-project-')));
  writeFileSync(join(folder, 'package.json'), '{ "type": "module", "private": true }');
  if (source === 'pack') npm(ROOT, 'pack', '--pack-destination', folder);
  const packed = readdirSync(folder).find((name) => name.endsWith('.tgz'));
  const from = packed ? `./${packed}` : `git+file://${ROOT}`;
  npm(folder, 'install', '--no-audit', '--no-fund', '--prefer-offline', from, '@types/node@20');
  return folder;
}

/** Returns what the type checker has against the files, under its strictest common settings. */
export function typeErrors(folder, files, options = {}) {
  const compilerOptions = {
    strict: true,
    module: 'nodenext',
    target: 'es2022',
    lib: ['es2022'],
    types: ['node'],
    ...options,
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }));
  try {
    return execFileSync(join(ROOT, 'node_modules/.bin/tsc'), { cwd: folder, encoding: 'utf8' });
  } catch ({ stdout, stderr }) {
    return stdout + stderr;
  }
}

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  'examples/neuro-reader/README.md',
  ...readdirSync(join(ROOT, 'docs')).flatMap((name) =>
    name.endsWith('.md') ? `docs/${name}` : [],
  ),
];

export const MANUAL = PAGES.map((page) => ({ page, text: readFileSync(join(ROOT, page), 'utf8') }));

export const SNIPPETS = MANUAL.flatMap(({ page, text }) =>
  [...text.matchAll(/^```(\w*)\n(.*?)^```/gms)].map(([, language, code]) => ({
    page,
    language,
    code,
  })),
);
