import { readFileSync } from 'node:fs';
import { built } from './command.js';
import { startHub } from './hubs.js';

export const sh = (script: string) => ['sh', '-c', script, 'sh'];
export const node = (script: string) => [
  process.execPath,
  '--input-type=module',
  '-e',
  script,
  '--',
];
/** A Node program that has `self`. */
export const withThis = (script: string, options = {}) =>
  node(`import { This } from ${JSON.stringify(built('src/index.js'))};
    const self = await This.init(${JSON.stringify(options)}); ${script}`);
/** The command, for a shell script. */
export const MUXLINE = `"${process.execPath}" "${built('bin/muxline.cjs')}"`;

/** `apps` gives each name its command, or its whole config. */
export async function hubWith(apps, options = {}) {
  const configs = Object.entries(apps).map(([name, app]) => ({
    name,
    ...(Array.isArray(app) ? { command: app } : app),
  }));
  const started = await startHub({ apps: configs, ...options });
  const boss = await started.peer('boss', { token: options.token });
  return { ...started, boss, apps: boss.apps };
}

export async function outputOf(app, options = undefined) {
  const chunks = { stdout: [], stderr: [] };
  let missed = 0;
  for await (const { stream, bytes, missedBytes } of app.output(options)) {
    chunks[stream].push(bytes);
    missed += missedBytes;
  }
  return {
    stdout: Buffer.concat(chunks.stdout).toString(),
    stderr: Buffer.concat(chunks.stderr).toString(),
    missed,
  };
}

/** By which an app says that it is ready. */
export async function firstLine(app) {
  let text = '';
  for await (const { bytes } of app.output()) {
    text += Buffer.from(bytes);
    if (text.includes('\n')) break;
  }
  return text.split('\n')[0];
}

export function isAlive(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    return false;
  }
}
