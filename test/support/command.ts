import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { cleanups } from './cleanups.js';

export const built = (path: string) =>
  fileURLToPath(new URL(`../../dist/${path}`, import.meta.url));

export function start(program: string, args: string[], { env = {}, ...options } = {}) {
  const clean = Object.entries(process.env).filter(
    ([name]) => !/^(MUXLINE|CAMEO)_|_proxy$/i.test(name),
  );
  const child = spawn(program, args, {
    ...options,
    env: { ...Object.fromEntries(clean), XDG_CONFIG_HOME: '/nonexistent', ...env },
  });
  const out: Buffer[] = [];
  let stderr = '';
  child.stdout.on('data', (chunk) => out.push(chunk));
  child.stderr.on('data', (chunk) => {
    stderr += chunk;
  });
  child.stdin.on('error', () => {});
  const result = once(child, 'close').then(([code]) => {
    const bytes = Buffer.concat(out);
    return { code, bytes, stdout: bytes.toString(), stderr };
  });
  cleanups.push(() => {
    child.kill('SIGKILL');
    return result;
  });
  return { child, result };
}

export const muxline = (args: string[], options = {}) =>
  start(process.execPath, [built('bin/muxline.cjs'), ...args], options);

export function run(args: string[], { input = undefined, ...options } = {}) {
  const { child, result } = muxline(args, options);
  child.stdin.end(input);
  return result;
}

/** The address that a starting hub prints. */
export async function addressOf({ child }) {
  const [line] = await once(child.stdout, 'data');
  return /wss?:\S+/.exec(String(line))[0];
}
