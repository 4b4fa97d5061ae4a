// The Python library beside bare websockets and nats-py. Servers and hubs are Node's.
import { rowsOf } from '../entrants.js';
import { pythonWorker, whyNoPython } from '../rig/python.js';
import { COMPILING_MS, withStage } from '../stage.js';
import type { Benchmark, Figures } from '../table.js';
import type { Setup } from '../worker.js';
import { fromCold } from './links.js';
import { megabytesPerSecond, peakMemory } from './loopback.js';

type Client = 'asyncio' | 'blocking' | 'nats';
type Requester = {
  join(client: Client, port: number, responds: boolean): void;
  requestRate(inFlight: number, durationMs: number): number;
};

const MEASURE_MS = 2000;
const MUXLINE: Setup = { contender: 'muxline', python: true };
const BOTH = { Muxline: MUXLINE, 'bare websockets': { contender: 'ws', python: true } } as const;

function requests(client: Client): Promise<Figures> {
  return withStage(client === 'nats' ? 'nats' : 'muxline', async ({ port }) => {
    const [requester, responder] = [pythonWorker<Requester>(), pythonWorker<Requester>()];
    try {
      await requester.call('join', client, port, false);
      await responder.call('join', client, port, true);
      const rate = (inFlight: number, durationMs = MEASURE_MS): Promise<number> =>
        requester.call('requestRate', inFlight, durationMs);
      const cold = await rate(1, 1000);
      await rate(1, COMPILING_MS);
      const one = { 'One at a time, first second': cold, 'One at a time': await rate(1) };
      if (client === 'blocking') return one;
      await rate(256);
      return { ...one, '256 in flight': await rate(256) };
    } finally {
      await Promise.all([requester.stop(), responder.stop()]);
    }
  });
}

const SUITE: Benchmark[] = [
  ...[10, 100].map((megabits) => ({
    id: `python/upload-${megabits}`,
    title: `An upload from Python at ${megabits} Mbit/s, 40 ms`,
    rows: rowsOf(BOTH, (setup) => fromCold({ megabits, roundTripMs: 40 }, setup, 'upload')),
  })),
  {
    id: 'python/bulk',
    title: 'One large stream from and to Python on loopback, MB/s',
    baseline: 'bare websockets',
    rows: rowsOf(BOTH, async (setup) => ({
      Upload: await megabytesPerSecond(setup, 'upload'),
      Download: await megabytesPerSecond(setup, 'download'),
    })),
  },
  {
    id: 'python/memory',
    title: "Python's peak memory, MB",
    baseline: '1 GiB',
    rows: rowsOf({ '1 GiB': 2 ** 30, '10 GiB': 10 * 2 ** 30 }, async (totalBytes) => ({
      Upload: (await peakMemory('upload', totalBytes, MUXLINE))['Client, MB'] as number,
      Download: (await peakMemory('download', totalBytes, MUXLINE))['Client, MB'] as number,
    })),
  },
  {
    id: 'python/requests',
    title: 'Requests per second between two Python processes',
    baseline: 'nats-py',
    rows: rowsOf<Client>(
      { Muxline: 'asyncio', 'Muxline, blocking': 'blocking', 'nats-py': 'nats' },
      requests,
    ),
  },
];

export const python = SUITE.map((each): Benchmark => ({ ...each, whyNot: whyNoPython }));
