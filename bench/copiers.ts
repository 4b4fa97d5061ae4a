// The installed command and rsync, each with its server, behind one way to time a copy from start to exit.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { HOST } from './contender.js';
import { install, lastingFolder, ROOT } from './rig/builds.js';
import { Daemon, freePort, programPath } from './rig/daemon.js';

export type Way = 'Up' | 'Down';

export interface Copier {
  /** Serves `root`. Its own files go in `folder`. */
  serve(root: string, folder: string): Promise<Daemon>;
  /** The command that copies `name` between the current folder and the server's. */
  copy(way: Way, name: string, port: number): string[];
}

let command: string | undefined;

export function installedCommand(): string {
  command ??= join(install(ROOT, lastingFolder()), 'dist/bin/muxline.cjs');
  return command;
}

export function muxline(...flags: string[]): Copier {
  return {
    async serve(root) {
      const port = await freePort();
      const args = [installedCommand(), 'serve', '--port', `${port}`, '--files', root];
      return new Daemon(process.execPath, args, port).start();
    },
    copy: (way, name, port) => [
      process.execPath,
      installedCommand(),
      ...[way === 'Up' ? 'put' : 'get', name, ...flags, '-e', `${HOST}:${port}`, '--no-proxy'],
    ],
  };
}

export const rsync: Copier = {
  async serve(root, folder) {
    const [port, config] = [await freePort(), join(folder, 'rsyncd.conf')];
    const owner = userInfo().uid === 0 ? 'uid = 0\ngid = 0\n' : '';
    writeFileSync(config, `use chroot = no\n${owner}[root]\npath = ${root}\nread only = no\n`);
    const args = ['--daemon', '--no-detach', `--address=${HOST}`, `--port=${port}`];
    return new Daemon('rsync', [...args, `--config=${config}`], port).start();
  },
  copy(way, name, port) {
    const root = `rsync://${HOST}:${port}/root/`;
    return [
      programPath('rsync'),
      '-a',
      '--fsync',
      ...(way === 'Up' ? [name, root] : [root + name, '.']),
    ];
  },
};

/** Of a process, and of its children that have ended. With `childrenOnly`, of those alone. */
export function processorSeconds(pid: number, childrenOnly = false): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'latin1').split(') ')[1]?.split(' ') ?? [];
  return fields.slice(childrenOnly ? 13 : 11, 15).reduce((sum, ticks) => sum + +ticks / 100, 0);
}

/** Zero if the process has ended. */
export function peakMegabytesOf(pid: number): number {
  try {
    const kibibytes = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))?.[1];
    return (1024 * Number(kibibytes ?? 0)) / 1e6;
  } catch {
    return 0;
  }
}

export async function timed(
  [program, ...args]: string[],
  cwd: string,
): Promise<{ seconds: number; peakMegabytes: number }> {
  const start = performance.now();
  const child = spawn(program as string, args, { cwd, stdio: ['ignore', 'ignore', 'pipe'] });
  let [complaint, peakMegabytes] = ['', 0];
  child.stderr.on('data', (text) => {
    complaint += text;
  });
  const watch = setInterval(() => {
    peakMegabytes = Math.max(peakMegabytes, peakMegabytesOf(child.pid as number));
  }, 50);
  const [code] = await once(child, 'close').finally(() => clearInterval(watch));
  if (code !== 0) throw new Error(`${args.join(' ')} ended with ${code}: ${complaint}`);
  return { seconds: (performance.now() - start) / 1000, peakMegabytes };
}
