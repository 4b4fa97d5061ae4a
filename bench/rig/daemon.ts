// A system's server program, run on loopback for one test or measurement.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { delimiter, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const START_TIMEOUT_MS = 20_000;

export function programPath(name: string): string {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  const found = folders.map((folder) => resolve(folder, name)).find((path) => existsSync(path));
  if (found) return found;
  throw new Error(
    `${name} is not installed. .ci/run lists what the tests need, and docs/benchmarks.md the rest`,
  );
}

export async function freePort(): Promise<number> {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

export class Daemon {
  output = '';
  #child: ChildProcess | undefined;

  constructor(
    private readonly name: string,
    private readonly args: string[],
    readonly port: number,
  ) {}

  get pid(): number {
    return this.#child?.pid as number;
  }

  /** Resolves when its port accepts. */
  async start(): Promise<this> {
    const child = spawn(programPath(this.name), this.args, { stdio: ['ignore', 'pipe', 'pipe'] });
    this.#child = child;
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (text) => {
        this.output += text;
      });
    }
    for (const end = Date.now() + START_TIMEOUT_MS; !(await accepts(this.port)); await sleep(20)) {
      if (child.exitCode === null && Date.now() < end) continue;
      await this.close();
      throw new Error(`${this.name} did not start:\n${this.output}`);
    }
    return this;
  }

  /** Without warning, as a crash would. */
  async close(): Promise<void> {
    if (this.#child?.kill('SIGKILL')) await once(this.#child, 'close');
  }
}

async function accepts(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  try {
    await once(socket, 'connect');
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}
