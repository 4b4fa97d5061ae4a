import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { install, npm, QUIETLY, ROOT } from '../../../bench/rig/builds.js';

/** A new project outside the checkout, with Muxline installed from a packed file or from git. */
export function projectWith(source) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'muxline-project-')));
  if (source === 'pack') {
    install(ROOT, folder, '@types/node@20');
  } else {
    writeFileSync(join(folder, 'package.json'), '{ "type": "module", "private": true }');
    npm(folder, 'install', ...QUIETLY, `git+file://${ROOT}`, '@types/node@20');
  }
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
  'CHANGELOG.md',
  'CONTRIBUTING.md',
  'examples/README.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true }).flatMap((name) =>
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
