// Debian's nats-server on loopback, alone or as a cluster.
import { get } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { Daemon, freePort } from './daemon.js';

const HOST = '127.0.0.1';
const ROUTES_TIMEOUT_MS = 20_000;

export class NatsServer extends Daemon {
  readonly url: string;

  constructor(
    port: number,
    private readonly monitorPort: number,
    args: string[],
  ) {
    super(
      'nats-server',
      [...args, '-a', HOST, '-p', String(port), '-m', String(monitorPort)],
      port,
    );
    this.url = `nats://${HOST}:${port}`;
  }

  /** The server's own counts. */
  figures(): Promise<
    Record<'in_msgs' | 'in_bytes' | 'connections' | 'routes' | 'slow_consumers', number>
  > {
    return new Promise((resolve, reject) => {
      const options = { host: HOST, port: this.monitorPort, path: '/varz', agent: false };
      get(options, (response) => resolve(json(response) as never)).on('error', reject);
    });
  }
}

export async function startNats(...args: string[]): Promise<NatsServer> {
  return new NatsServer(await freePort(), await freePort(), args).start();
}

/** Resolves when each node has a route to every other. */
export async function startNatsCluster(size: number): Promise<NatsServer[]> {
  const routes: string[] = [];
  const nodes: NatsServer[] = [];
  while (routes.length < size) routes.push(`nats://${HOST}:${await freePort()}`);
  for (const route of routes)
    nodes.push(
      await startNats('--cluster_name', 'test', '--cluster', route, '--routes', routes.join()),
    );
  const end = Date.now() + ROUTES_TIMEOUT_MS;
  for (const node of nodes) {
    while ((await node.figures()).routes < size - 1) {
      if (Date.now() > end) throw new Error(`The NATS cluster did not form:\n${node.output}`);
      await sleep(20);
    }
  }
  return nodes;
}
