import type { LinkShape } from '../bottleneck.js';
import { MUXLINE, rowsOf } from '../entrants.js';
import { bytesPerSecond, type Direction } from '../pair.js';
import { Relay } from '../relay.js';
import { COMPILING_MS, cpuUs, type Setting, type Stage, withStage } from '../stage.js';
import { type Benchmark, type Figures, percentile } from '../table.js';
import { megabytesPerSecond } from './loopback.js';

const WARM_UP_MS = 2000;
const MEASURE_MS = 2000;
const SLOW_LINK_MS = 8000;
const SUBSCRIBERS = 10;
const PUBLICATIONS = 300_000;
const GiB = 1024 ** 3;

function requests(setting: Setting): Promise<Figures> {
  return withStage(setting, async ({ broker, port, farPort, start }) => {
    const [requester, responder] = [start(), start()];
    await requester.call('connect', broker, port);
    await responder.call('connect', broker, farPort);
    await responder.call('respond');
    const cold = await requester.call('requestRate', 1, 1000);
    await requester.call('requestRate', 256, COMPILING_MS);
    const rate = async (inFlight: number): Promise<number> => {
      await requester.call('requestRate', inFlight, WARM_UP_MS);
      return requester.call('requestRate', inFlight, MEASURE_MS);
    };
    const many = await rate(256);
    return {
      'One at a time, first second': cold,
      'One at a time': await rate(1),
      '256 in flight': many,
    };
  });
}

function fanOut(setting: Setting): Promise<Figures> {
  return withStage(setting, async ({ broker, port, farPort, start }) => {
    const [publisher, subscribers] = [start(), start()];
    await publisher.call('connect', broker, port);
    const round = async (topic: string): Promise<number> => {
      await subscribers.call('subscribe', broker, farPort, topic, SUBSCRIBERS, PUBLICATIONS);
      const startMs = await publisher.call('publish', topic, PUBLICATIONS);
      return (1000 * SUBSCRIBERS * PUBLICATIONS) / ((await subscribers.call('received')) - startMs);
    };
    await round('warm');
    return { 'Deliveries/s': await round('measured') };
  });
}

async function streamEnds({ farPort, start }: Stage, nearPort: number, totalBytes?: number) {
  const [requester, responder] = [start(), start()];
  await requester.call('join', nearPort, totalBytes);
  await responder.call('join', farPort, totalBytes);
  await responder.call('serveStreams');
  return { requester, receiver: { upload: responder, download: requester } };
}

function relayed(setting: Setting, direction: Direction): Promise<Figures> {
  return withStage(setting, async (stage) => {
    const { requester } = await streamEnds(stage, stage.port, GiB);
    const peakOf = async (hub: Stage['hub']): Promise<number> =>
      (1024 * (await hub.call('read')).usage.maxRSS) / 1e6;
    const start = performance.now();
    await requester.call('transfer', direction);
    return {
      'MB/s': GiB / 1000 / (performance.now() - start),
      "Hub's peak memory, MB": Math.max(await peakOf(stage.hub), await peakOf(stage.farHub)),
    };
  });
}

/** The requester is behind the slow link, and the responder beside the hub. */
function besideStream([shape, direction]: [LinkShape, Direction]): Promise<Figures> {
  const relay = new Relay(shape);
  return withStage('muxline', async (stage) => {
    const { requester, receiver } = await streamEnds(stage, await relay.route(stage.port));
    const idle = await requester.call('requestTimes', 10, 500);
    const from = await receiver[direction].call('read');
    requester.call('transfer', direction).catch(() => {});
    const times = await requester.call('requestTimes', 10, SLOW_LINK_MS);
    const rate = bytesPerSecond(from, await receiver[direction].call('read'));
    return {
      'Link used, %': (8 * rate) / shape.megabits / 1e4,
      'Idle request, ms': percentile(idle, 0.5),
      'Request p50, ms': percentile(times, 0.5),
      'Request p99, ms': percentile(times, 0.99),
    };
  }).finally(() => relay.close());
}

function manyTopics([topics, suffix]: [number, string]): Promise<Figures> {
  return withStage('muxline', async ({ port, hub, start }) => {
    const [publisher, subscriber] = [start(), start()];
    for (const each of [publisher, subscriber]) await each.call('join', port);
    await subscriber.call('subscribeToMany', topics, suffix);
    await publisher.call('publishRate', topics, WARM_UP_MS);
    const from = await hub.call('read');
    const rate = await publisher.call('publishRate', topics, MEASURE_MS);
    const to = await hub.call('read');
    const count = (rate * (to.atMs - from.atMs)) / 1000;
    return {
      'Routing alone, µs': await hub.call('routingCost', topics, suffix),
      'Publications/s': rate,
      "Hub's CPU for each, µs": (cpuUs(to) - cpuUs(from)) / count,
    };
  });
}

const BROKERS: Record<string, Setting> = {
  Muxline: 'muxline',
  'Muxline, across two hubs': 'group',
  NATS: 'nats',
};
const slow = (megabits: number): LinkShape => ({ megabits, roundTripMs: 40 });

export const messaging: Benchmark[] = [
  {
    id: 'messaging/requests',
    title: '64-byte requests per second through a broker',
    baseline: 'NATS',
    rows: rowsOf(BROKERS, requests),
  },
  {
    id: 'messaging/fan-out',
    title: `64-byte messages from one publisher to ${SUBSCRIBERS} subscribers`,
    baseline: 'NATS',
    rows: rowsOf(BROKERS, fanOut),
  },
  {
    id: 'messaging/relay',
    title: 'A 1 GiB stream through the hub on loopback',
    baseline: 'The dispatcher, with no hub',
    rows: {
      'As a request': () => relayed('muxline', 'upload'),
      'As a reply': () => relayed('muxline', 'download'),
      'As a request, across two hubs': () => relayed('group', 'upload'),
      'The dispatcher, with no hub': async () => ({
        'MB/s': await megabytesPerSecond(MUXLINE, 'upload'),
      }),
    },
  },
  {
    id: 'messaging/slow-link',
    title: 'Requests beside a relayed stream, on a link with a 40 ms round trip',
    rows: rowsOf<[LinkShape, Direction]>(
      {
        '10 Mbit/s, as a request': [slow(10), 'upload'],
        '10 Mbit/s, as a reply': [slow(10), 'download'],
        '100 Mbit/s, as a request': [slow(100), 'upload'],
        '100 Mbit/s, as a reply': [slow(100), 'download'],
      },
      besideStream,
    ),
  },
  {
    id: 'messaging/topics',
    title: 'One-off publications, each to the next of many topics that have one subscription',
    baseline: '1,000 topics',
    rows: rowsOf<[number, string]>(
      {
        '1,000 topics': [1000, 'heat'],
        '10,000 topics': [10_000, 'heat'],
        '1,000 wildcards': [1000, '*'],
        '10,000 wildcards': [10_000, '*'],
      },
      manyTopics,
    ),
  },
];
