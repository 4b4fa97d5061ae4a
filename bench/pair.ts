import { Child } from './rpc.js';
import type { Reading, Setup, WorkerApi } from './worker.js';

export type Direction = 'upload' | 'download';

/** A fresh server process and a fresh client process, connected. */
export class Pair {
  readonly server = new Child<WorkerApi>(new URL('./worker.js', import.meta.url));
  readonly client = new Child<WorkerApi>(new URL('./worker.js', import.meta.url));

  /** `route` may put something between the two: it gives the port for the client to use. */
  static async use<Result>(
    setup: Setup,
    work: (pair: Pair) => Promise<Result>,
    route: (port: number) => Promise<number> = async (port) => port,
  ): Promise<Result> {
    const pair = new Pair();
    try {
      await pair.client.call('connect', await route(await pair.server.call('serve', setup)), setup);
      return await work(pair);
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
