// The kernel's own TCP over a link that delays, queues and loses IP packets.
import { setTimeout as sleep } from 'node:timers/promises';
import { MUXLINE } from '../entrants.js';
import { Pair, total } from '../pair.js';
import {
  type PacketLink,
  type PacketShape,
  whyNoPacketLink,
  withPacketLink,
} from '../rig/packet-link.js';
import { type Benchmark, type Figures, percentile } from '../table.js';
import type { Setup } from '../worker.js';

const MEASURE_MS = 12_000;
const ECHO_INTERVAL_MS = 10;
const PAUSE_MS = 17_000;
const MiB = 2 ** 20;

type Shape = Omit<PacketShape, 'roundTripMs'>;

function over(
  shape: Shape,
  setup: Setup,
  work: (pair: Pair, link: PacketLink, port: number) => Promise<Figures>,
): Promise<Figures> {
  return withPacketLink({ ...shape, roundTripMs: 40 }, (link) =>
    Pair.use(setup, (pair, port) => work(pair, link, port), undefined, link),
  );
}

async function idleMs({ client }: Pair): Promise<number> {
  return percentile(await client.call('echoTimes', ECHO_INTERVAL_MS, 500), 0.5);
}

function overIdle(times: number[], idle: number): Figures {
  return {
    'Echo p50, +ms': percentile(times, 0.5) - idle,
    'Echo p99, +ms': percentile(times, 0.99) - idle,
  };
}

function uploads(shape: Shape, setup: Setup, connections = 1): Promise<Figures> {
  return over(shape, setup, async (pair, _link, port) => {
    for (let made = 1; made < connections; made++) await pair.client.call('connect', port, setup);
    const idle = await idleMs(pair);
    await pair.client.call('start', 'upload');
    const [times, reading] = await Promise.all([
      pair.client.call('echoTimes', ECHO_INTERVAL_MS, MEASURE_MS),
      sleep(MEASURE_MS).then(() => pair.read('upload')),
    ]);
    const least = (connections * Math.min(...reading.received)) / total(reading);
    return {
      'Mbit/s': total(reading) / 125 / MEASURE_MS,
      ...(connections > 1 && { 'The least, of a fair share': least }),
      ...overIdle(times, idle),
    };
  });
}

function firstMebibyte(shape: Shape, setup: Setup): Promise<Figures> {
  return over(shape, { ...setup, totalBytes: MiB }, async ({ client, server }) => {
    const arrived = server.call('arrival', MiB);
    const startedAt = await client.call('start', 'upload');
    return { 'Time, ms': (await arrived) - startedAt };
  });
}

/** The first 3 s of an upload at 2 Mbit/s, after `earlierBytes` at 100 Mbit/s and a pause. */
function afterPause(earlierBytes: number): Promise<Figures> {
  const setup = { ...MUXLINE, totalBytes: earlierBytes };
  return over({ megabits: 100, tcp: 'cubic' }, setup, async (pair, link) => {
    const idle = await idleMs(pair);
    if (earlierBytes > 0) {
      await pair.client.call('start', 'upload');
      await pair.server.call('arrival', earlierBytes);
      await sleep(PAUSE_MS);
    }
    link.setRate(2);
    await pair.client.call('start', 'upload', 30 * MiB);
    return overIdle(await pair.client.call('echoTimes', ECHO_INTERVAL_MS, 3000), idle);
  });
}

function besideWs(
  id: string,
  title: string,
  run: (setup: Setup, seed: number) => Promise<Figures>,
): Benchmark {
  // When the first packet is lost decides much, so both meet the same losses in each run.
  const rowOf = (setup: Setup): (() => Promise<Figures>) => {
    let runs = 0;
    return () => run(setup, ++runs);
  };
  const rows = { Muxline: rowOf(MUXLINE), 'bare ws': rowOf({ contender: 'ws' }) };
  return { id: `packets/${id}`, title, baseline: 'bare ws', rows, whyNot: whyNoPacketLink };
}

const LINKS: [id: string, label: string, shape: Omit<Shape, 'tcp'>][] = [
  ['clean', '50 Mbit/s', { megabits: 50 }],
  ['shallow', '50 Mbit/s with a queue of 5 ms', { megabits: 50, queueMs: 5 }],
  ['loss-0.1', '50 Mbit/s with 0.1% loss', { megabits: 50, lossPercent: 0.1 }],
  ['loss-1', '20 Mbit/s with 1% loss', { megabits: 20, lossPercent: 1 }],
];

export const packets: Benchmark[] = [
  ...(['cubic', 'bbr'] as const).flatMap((tcp) => [
    ...LINKS.map(([id, label, shape]) =>
      besideWs(
        `${id}-${tcp}`,
        `An upload and echoes at ${label}, ${tcp.toUpperCase()}`,
        (setup, seed) => uploads({ ...shape, tcp, seed }, setup),
      ),
    ),
    besideWs(
      `eight-${tcp}`,
      `Eight connections that share 50 Mbit/s, ${tcp.toUpperCase()}`,
      (setup) => uploads({ megabits: 50, tcp }, setup, 8),
    ),
    besideWs(
      `first-${tcp}`,
      `1 MiB on a new connection at 100 Mbit/s, ${tcp.toUpperCase()}`,
      (setup) => firstMebibyte({ megabits: 100, tcp }, setup),
    ),
  ]),
  {
    id: 'packets/pause',
    title: 'The first 3 s of an upload at 2 Mbit/s',
    whyNot: whyNoPacketLink,
    rows: {
      'After 30 MiB at 100 Mbit/s and a pause of 17 s': () => afterPause(30 * MiB),
      'On a new connection': () => afterPause(0),
    },
  },
];
