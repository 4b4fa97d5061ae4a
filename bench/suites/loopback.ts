import { setTimeout as sleep } from 'node:timers/promises';
import { FRAMINGS } from '../../src/wire/frames.js';
import { forAll, MUXLINE, rowsOf } from '../entrants.js';
import { bytesPerSecond, type Direction, Pair, peakMegabytes, total } from '../pair.js';
import { cpuUs } from '../stage.js';
import { type Benchmark, type Figures, percentile } from '../table.js';
import type { Setup } from '../worker.js';

/** Long enough for the JIT compiler, which has to share two cores with the work. */
const WARM_UP_MS = 2000;
const MEASURE_MS = 1500;
const GiB = 1024 ** 3;

/** The processor's time is that of both processes. */
function bulk(setup: Setup, direction: Direction): Promise<{ rate: number; cost: number }> {
  return Pair.use(setup, async (pair) => {
    const usedUs = async (): Promise<number> =>
      cpuUs(await pair.client.call('read')) + cpuUs(await pair.server.call('read'));
    await pair.client.call('start', direction);
    await sleep(WARM_UP_MS);
    const [before, from] = [await usedUs(), await pair.read(direction)];
    await sleep(MEASURE_MS);
    const [after, to] = [await usedUs(), await pair.read(direction)];
    const cost = (1000 * (after - before)) / (total(to) - total(from));
    return { rate: bytesPerSecond(from, to) / 1e6, cost };
  });
}

export async function megabytesPerSecond(setup: Setup, direction: Direction): Promise<number> {
  return (await bulk(setup, direction)).rate;
}

export function echoRates(setup: Setup): Promise<Figures> {
  return Pair.use(setup, async ({ client }) => {
    await client.call('echoRate', 256, WARM_UP_MS);
    const many = await client.call('echoRate', 256, MEASURE_MS);
    await client.call('echoRate', 1, WARM_UP_MS);
    return { 'One at a time': await client.call('echoRate', 1, MEASURE_MS), '256 in flight': many };
  });
}

function underLoad(setup: Setup): Promise<Figures> {
  return Pair.use(setup, async (pair) => {
    await pair.client.call('start', 'upload');
    await pair.client.call('echoTimes', 1, WARM_UP_MS);
    const from = await pair.read('upload');
    const times = await pair.client.call('echoTimes', 1, 2 * MEASURE_MS);
    return {
      'MB/s': bytesPerSecond(from, await pair.read('upload')) / 1e6,
      'Echo p50, ms': percentile(times, 0.5),
      'Echo p99, ms': percentile(times, 0.99),
      'Peak memory, MB': Math.max(
        await peakMegabytes(pair.client),
        await peakMegabytes(pair.server),
      ),
    };
  });
}

export function peakMemory(
  direction: Direction,
  totalBytes: number,
  setup = MUXLINE,
): Promise<Figures> {
  return Pair.use({ ...setup, totalBytes }, async (pair) => {
    await pair.client.call('start', direction);
    while (total(await pair.read(direction)) < totalBytes) await sleep(100);
    return {
      'Client, MB': await peakMegabytes(pair.client),
      'Server, MB': await peakMegabytes(pair.server),
    };
  });
}

const BY_CHUNK_SIZE: Record<string, Setup> = Object.fromEntries(
  FRAMINGS.flatMap((framing) =>
    [4, 16, 64, 256, 1024].map((size) => [
      `${framing}, ${size} KiB`,
      { ...MUXLINE, framing, chunkSize: 1024 * size },
    ]),
  ),
);

export const loopback: Benchmark[] = [
  {
    id: 'loopback/bulk',
    chart: [{ column: 'Upload' }, { column: 'Download' }],
    title: 'One large stream on loopback, MB/s',
    baseline: 'bare ws',
    rows: forAll(async (setup) => {
      const [up, down] = [await bulk(setup, 'upload'), await bulk(setup, 'download')];
      return {
        Upload: up.rate,
        Download: down.rate,
        'Up: CPU s/GB': up.cost,
        'Down: CPU s/GB': down.cost,
      };
    }),
  },
  {
    id: 'loopback/echo',
    title: '64-byte echoes per second on loopback',
    baseline: 'bare ws',
    rows: forAll(echoRates),
  },
  {
    id: 'loopback/calls',
    title: 'Calls per second on loopback, with 64 bytes each way',
    baseline: '`sendString` echoes',
    rows: rowsOf<Setup>(
      {
        '`call`': { ...MUXLINE, calls: true },
        '`sendString` echoes': MUXLINE,
        "Socket.IO's `emitWithAck`": { contender: 'socketIo', calls: true },
      },
      echoRates,
    ),
  },
  {
    id: 'loopback/under-load',
    title: 'Echoes during an unthrottled upload on loopback',
    baseline: 'bare ws',
    rows: forAll(underLoad),
  },
  {
    id: 'loopback/chunks',
    chart: [{ column: 'MB/s' }, { column: 'Echo p99, ms' }, { column: 'Peak memory, MB' }],
    title: 'A Muxline upload and echoes on loopback, by framing and chunk size',
    rows: rowsOf(BY_CHUNK_SIZE, underLoad),
  },
  {
    id: 'loopback/memory',
    title: "Muxline's peak resident memory",
    rows: {
      '1 GiB upload': () => peakMemory('upload', GiB),
      '10 GiB upload': () => peakMemory('upload', 10 * GiB),
      '1 GiB download': () => peakMemory('download', GiB),
      '10 GiB download': () => peakMemory('download', 10 * GiB),
    },
  },
];
