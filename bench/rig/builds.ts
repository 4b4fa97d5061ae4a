// Muxline as users get it: packed and installed, from this checkout or from an earlier commit.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

function packageAbove(folder: string): string {
  return existsSync(join(folder, 'package.json')) ? folder : packageAbove(dirname(folder));
}

export const ROOT = packageAbove(dirname(fileURLToPath(import.meta.url)));
export const QUIETLY = ['--no-audit', '--no-fund', '--prefer-offline'];

export function npm(cwd: string, ...args: string[]): string {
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

const folders: string[] = [];

/** It is removed when the process ends. */
export function lastingFolder(): string {
  if (folders.length === 0) {
    process.once('exit', () => {
      for (const folder of folders) rmSync(folder, { recursive: true, force: true });
    });
  }
  folders.push(realpathSync(mkdtempSync(join(tmpdir(), 'muxline-build-'))));
  return folders.at(-1) as string;
}

/** Builds a commit of this repository in `folder`, with the packages that it was locked to. */
export function checkOut(commit: string, folder: string): string {
  const archive = execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 2 ** 30 });
  mkdirSync(folder, { recursive: true });
  execFileSync('tar', ['-x'], { cwd: folder, input: archive });
  npm(folder, 'ci', ...QUIETLY);
  return folder;
}

/** Makes `project` one that has installed the package of a checkout. Returns the package's folder. */
export function install(checkout: string, project: string, ...others: string[]): string {
  mkdirSync(project, { recursive: true });
  writeFileSync(join(project, 'package.json'), '{ "type": "module", "private": true }');
  const packed = npm(checkout, 'pack', '--silent', '--pack-destination', project).trim();
  npm(project, 'install', ...QUIETLY, `./${packed}`, ...others);
  return join(project, 'node_modules/muxline');
}
