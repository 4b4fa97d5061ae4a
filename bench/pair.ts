import type { PacketLink } from './rig/packet-link.js';
import { pythonWorker } from './rig/python.js';
import { Child } from './rpc.js';
import type { Reading, Setup, WorkerApi } from './worker.js';

export type Direction = 'upload' | 'download';

/** A fresh server process and a fresh client process, connected. */
export class Pair {
  readonly server: Child<WorkerApi>;
  readonly client: Child<WorkerApi>;

  private constructor(link: PacketLink | undefined, python = false) {
    const start = (side: 'server' | 'client'): Child<WorkerApi> => {
      const [execPath, ...execArgv] = [...(link?.[side] ?? []), process.execPath];
      const env = { ...process.env, BENCH_HOST: link?.host };
      const inside = link && { execPath, execArgv, env };
      return new Child(new URL('./worker.js', import.meta.url), undefined, inside);
    };
    [this.server, this.client] = [
      start('server'),
      python ? pythonWorker<WorkerApi>() : start('client'),
    ];
  }

  /** `route` may put something between the two: it gives the port for the client to use. */
  static async use<Result>(
    setup: Setup,
    work: (pair: Pair, port: number) => Promise<Result>,
    route: (port: number) => Promise<number> = async (port) => port,
    link?: PacketLink,
  ): Promise<Result> {
    const pair = new Pair(link, setup.python);
    try {
      const port = await route(await pair.server.call('serve', setup));
      await pair.client.call('connect', port, setup);
      return await work(pair, port);
    } finally {
      await Promise.all([pair.client.stop(), pair.server.stop()]);
    }
  }

  /** What the receiving end has counted. */
  read(direction: Direction): Promise<Reading> {
    return (direction === 'upload' ? this.server : this.client).call('read');
  }
}

export function total({ received }: Reading): number {
  return received.reduce((sum, bytes) => sum + bytes, 0);
}

export function bytesPerSecond(from: Reading, to: Reading): number {
  return (1000 * (total(to) - total(from))) / (to.atMs - from.atMs);
}

export async function peakMegabytes(end: Child<WorkerApi>): Promise<number> {
  return (1024 * (await end.call('read')).usage.maxRSS) / 1e6;
}
