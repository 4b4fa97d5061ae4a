// Either end of many connections, in a process of its own.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { WebSocket, WebSocketServer } from 'ws';
import { connect, createHub, join, listen, type Peer } from '../src/index.js';
import { HOST } from './contender.js';
import { liveMemory } from './live-memory.js';
import { expose } from './rpc.js';
import { now } from './timing.js';

export type CrowdKind = 'hub' | 'listen' | 'ws';

const TOKEN = 'benchmark';
const AT_ONCE = 50;
let dropped = 0;
const peers: Peer[] = [];
let heard = (): unknown => undefined;

async function connectOne(kind: CrowdKind, url: string): Promise<void> {
  const drop = (): void => void dropped++;
  if (kind === 'ws') await once(new WebSocket(url).on('close', drop), 'open');
  else (await connect(url, { token: TOKEN, proxy: false })).on('disconnect', drop);
}

const api = {
  async serve(kind: CrowdKind): Promise<number> {
    const options = { port: 0, host: HOST, token: TOKEN };
    if (kind === 'hub') return (await createHub(options)).port;
    if (kind === 'listen') return (await listen(options, () => {})).port;
    const server = new WebSocketServer(options);
    await once(server, 'listening');
    return (server.address() as AddressInfo).port;
  },

  async connect(kind: CrowdKind, port: number, count: number): Promise<void> {
    for (let made = 0; made < count; made += AT_ONCE) {
      await Promise.all(
        Array.from({ length: AT_ONCE }, () => connectOne(kind, `ws://${HOST}:${port}`)),
      );
    }
  },

  async listenToBus(port: number, count: number): Promise<void> {
    while (peers.length < count) {
      const peer = await join(`${HOST}:${port}`, { token: TOKEN, proxy: false });
      await peer.bus.onMessage(() => heard());
      peers.push(peer);
    }
  },

  /** Each from one peer's send until every peer has the message. */
  async broadcastTimes(count: number): Promise<number[]> {
    const times: number[] = [];
    while (times.length < count) {
      const start = now();
      let left = peers.length;
      const all = new Promise<void>((resolve) => {
        heard = () => --left === 0 && resolve();
      });
      await Promise.all([all, peers[0]?.bus.send({ type: 'subject', subject: times.length })]);
      times.push(now() - start);
    }
    return times;
  },

  async read() {
    const { rss, heapUsed, external } = await liveMemory();
    return { rss, live: heapUsed + external, dropped };
  },

  cpuMs(): number {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1000;
  },
};

export type CrowdApi = typeof api;
expose(api);
