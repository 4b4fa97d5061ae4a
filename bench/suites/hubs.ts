// What a group costs its hubs and its NATS. The messaging benchmarks give its rates.
import { rowsOf } from '../entrants.js';
import type { NatsServer } from '../rig/nats.js';
import { COMPILING_MS, cpuUs, type Stage, withStage } from '../stage.js';
import type { Benchmark, Figures } from '../table.js';

const PUBLICATIONS = 1_000_000;
const PEERS = 5000;
const MEASURE_MS = 3000;

/** Sets its clients up, and gives a step that does some work and returns how many messages that was. */
type Load = (stage: Stage) => Promise<() => Promise<number>>;

const publishing =
  (where: 'port' | 'farPort'): Load =>
  async (stage) => {
    const [publisher, subscriber] = [stage.start(), stage.start()];
    await publisher.call('connect', 'muxline', stage.port);
    return async () => {
      await subscriber.call('subscribe', 'muxline', stage[where], 'topic', 1, PUBLICATIONS);
      await publisher.call('publish', 'topic', PUBLICATIONS);
      await subscriber.call('received');
      return PUBLICATIONS;
    };
  };

const requesting =
  (inFlight: number): Load =>
  async ({ port, farPort, start }) => {
    const [requester, responder] = [start(), start()];
    await requester.call('connect', 'muxline', port);
    await responder.call('connect', 'muxline', farPort);
    await responder.call('respond');
    await requester.call('requestRate', 256, COMPILING_MS);
    return async () =>
      ((await requester.call('requestRate', inFlight, MEASURE_MS)) * MEASURE_MS) / 1000;
  };

function costOf(load: Load): Promise<Figures> {
  return withStage('group', async (stage) => {
    const read = async (): Promise<[cpu: number, bytes: number]> => [
      cpuUs(await stage.hub.call('read')) + cpuUs(await stage.farHub.call('read')),
      (await (stage.nats as NatsServer).figures()).in_bytes,
    ];
    const step = await load(stage);
    await step();
    const [cpu, bytes] = await read();
    const count = await step();
    const [cpuAfter, bytesAfter] = await read();
    return {
      Messages: count,
      'Bytes through NATS': bytesAfter - bytes,
      "Both hubs' CPU for each, µs": (cpuAfter - cpu) / count,
    };
  });
}

function costOfPeers(): Promise<Figures> {
  return withStage('group', async ({ port, hub, farHub, nats, start }) => {
    const read = async (): Promise<number[]> => [
      await hub.call('liveBytes'),
      await farHub.call('liveBytes'),
      (await (nats as NatsServer).figures()).in_bytes,
    ];
    const farCpu = async (): Promise<number> => cpuUs(await farHub.call('read'));
    const clients = start();
    await clients.call('joinMany', port, 100);
    const before = [...(await read()), await farCpu()];
    await clients.call('joinMany', port, PEERS);
    const cpu = await farCpu();
    const after = [...(await read()), cpu];
    const names = [
      'Its own hub, bytes',
      'Each other hub, bytes',
      'Its joining: NATS, bytes',
      'Its joining: each other hub, µs',
    ];
    return Object.fromEntries(
      names.map((name, at) => [name, ((after[at] ?? 0) - (before[at] ?? 0)) / PEERS]),
    );
  });
}

export const hubs: Benchmark[] = [
  {
    id: 'hubs/messages',
    title: 'What 64-byte messages cost a group of two hubs',
    rows: rowsOf(
      {
        'Publications, subscriber on the same hub': publishing('port'),
        'Publications, subscriber on the other': publishing('farPort'),
        'Requests across, 256 in flight': requesting(256),
        'Requests across, one at a time': requesting(1),
      },
      costOf,
    ),
  },
  {
    id: 'hubs/peers',
    title: `What one of ${PEERS.toLocaleString('en-US')} idle peers costs, with a name and a topic of its own`,
    rows: { 'A peer': costOfPeers },
  },
];
