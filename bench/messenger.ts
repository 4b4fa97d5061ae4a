// A hub, or some of a broker's clients, in a process of its own.
import { pipeline } from 'node:stream/promises';
import { primeAllocator } from '../src/dispatcher/node/allocator.js';
import type { HubOptions, Peer } from '../src/index.js';
import { BROKERS, type BrokerClient, type BrokerName } from './brokers.js';
import { ECHO_BYTES, HOST } from './contender.js';
import { CountingEnds } from './ends.js';
import { liveMemory } from './live-memory.js';
import { expose } from './rpc.js';
import { callRate, callTimes, now } from './timing.js';

const PAYLOAD = Buffer.alloc(ECHO_BYTES, 'm');
const ROUTED = 1_000_000;
let client: BrokerClient;
let peer: Peer;
let ends: CountingEnds;
let allReceived: Promise<unknown>;

const api = {
  async serve(options: HubOptions): Promise<number> {
    return (await (await import('../src/index.js')).createHub({ ...options, port: 0 })).port;
  },

  async connect(broker: BrokerName, port: number): Promise<void> {
    client = await BROKERS[broker](port);
  },

  respond: (): Promise<void> => client.respond('echo'),

  requestRate: (inFlight: number, durationMs: number): Promise<number> =>
    callRate(() => client.request('echo', PAYLOAD), inFlight, durationMs),

  /** Each on a connection of its own. A message that is missing or out of order ends the process. */
  async subscribe(
    broker: BrokerName,
    port: number,
    topic: string,
    subscribers: number,
    count: number,
  ) {
    const done: Promise<void>[] = [];
    for (let made = 0; made < subscribers; made++) {
      const own = await BROKERS[broker](port);
      let next = 0;
      let finish = (): void => {};
      done.push(
        new Promise((resolve) => {
          finish = resolve;
        }),
      );
      await own.subscribe(topic, (bytes) => {
        if ((bytes[2] as number) * 256 + (bytes[3] as number) !== next++ % 65536) process.exit(1);
        if (next === count) finish();
      });
    }
    allReceived = Promise.all(done);
  },

  received: (): Promise<number> => allReceived.then(now),

  async publish(topic: string, count: number): Promise<number> {
    const start = now();
    await client.publishMany(topic, PAYLOAD, count);
    return start;
  },

  async join(port: number, totalBytes?: number): Promise<void> {
    peer = await (await import('../src/index.js')).join(`${HOST}:${port}`, { proxy: false });
    ends = new CountingEnds(undefined, totalBytes);
  },

  async serveStreams(): Promise<void> {
    await peer.respond('echo', (request) => request.bytes);
    await peer.respond('upload', (request) => pipeline(request.stream, ends.sink()));
    await peer.respond('download', () => ends.source());
  },

  async transfer(direction: 'upload' | 'download'): Promise<void> {
    const reply = await peer.request(direction, direction === 'upload' ? ends.source() : '');
    if (direction === 'download') await pipeline(reply.stream, ends.sink());
  },

  requestTimes: (intervalMs: number, durationMs: number): Promise<number[]> =>
    callTimes(() => peer.request('echo', PAYLOAD), intervalMs, durationMs),

  async subscribeToMany(topics: number, suffix: string): Promise<void> {
    for (let n = 0; n < topics; n++) {
      const subscription = await peer.subscribe(`sensors/${n}/${suffix}`);
      void (async () => {
        for await (const _ of subscription);
      })();
    }
  },

  /** One-off publications to each topic in turn. */
  publishRate(topics: number, durationMs: number): Promise<number> {
    let n = 0;
    return callRate(() => peer.publish(`sensors/${n++ % topics}/heat`, PAYLOAD), 256, durationMs);
  },

  /** Microseconds to find a publication's subscribers, with no socket or framing. */
  async routingCost(topics: number, suffix: string): Promise<number> {
    const routing = new (await import('../src/service/routing/local-routing.js')).LocalRouting();
    const from = { id: '', name: '', hub: '' };
    const idle = {
      from: undefined,
      identity: from,
      deliver: () => undefined,
      flushed: async () => {},
      end() {},
    };
    for (let n = 0; n < topics; n++)
      await routing.subscribe({ ...idle, pattern: `sensors/${n}/${suffix}` });
    const start = now();
    for (let n = 0; n < ROUTED; n++) {
      void routing.publish({ topic: `sensors/${n % topics}/heat`, from, batch: PAYLOAD, count: 1 });
    }
    return (1000 * (now() - start)) / ROUTED;
  },

  /** Each has a name, and subscribes to a topic of its own. */
  async joinMany(port: number, count: number): Promise<void> {
    const { join } = await import('../src/index.js');
    for (let n = 0; n < count; n++)
      await (await join(`${HOST}:${port}`, { name: `peer-${n}`, proxy: false })).subscribe(
        `own/${n}`,
      );
  },

  async liveBytes(): Promise<number> {
    const { heapUsed, external } = await liveMemory();
    return heapUsed + external;
  },

  read: () => ({ atMs: now(), received: ends?.received ?? [], usage: process.resourceUsage() }),
};

export type MessengerApi = typeof api;
primeAllocator();
expose(api);
