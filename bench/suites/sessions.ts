import { setTimeout as sleep } from 'node:timers/promises';
import type { CrowdApi, CrowdKind } from '../crowd.js';
import { MUXLINE, rowsOf } from '../entrants.js';
import { bytesPerSecond, Pair } from '../pair.js';
import { Child } from '../rpc.js';
import type { Benchmark, Figures } from '../table.js';
import type { Setup } from '../worker.js';
import { echoRates, megabytesPerSecond } from './loopback.js';

const CLIENTS = 5000;
/** Two rounds of probes, and long enough for a link without them to be given up. */
const IDLE_MS = 21_000;

async function idleCost(kind: CrowdKind): Promise<Figures> {
  const start = (): Child<CrowdApi> => new Child(new URL('../crowd.js', import.meta.url));
  const [server, clients] = [start(), start()];
  try {
    const port = await server.call('serve', kind);
    const before = await server.call('read');
    await clients.call('connect', kind, port, CLIENTS);
    const cpuBefore = await server.call('cpuMs');
    await sleep(IDLE_MS);
    const cpuMs = (await server.call('cpuMs')) - cpuBefore;
    const after = await server.call('read');
    const { dropped } = await clients.call('read');
    if (dropped > 0) throw new Error(`${dropped} idle clients were dropped`);
    return {
      'Resident, kB each': (after.rss - before.rss) / CLIENTS / 1000,
      'Live heap, kB each': (after.live - before.live) / CLIENTS / 1000,
      'Share of a core, %': (100 * cpuMs) / IDLE_MS,
    };
  } finally {
    await Promise.all([clients.stop(), server.stop()]);
  }
}

function bothWays(cut: boolean): Promise<Figures> {
  return Pair.use(MUXLINE, async (pair) => {
    await pair.client.call('start', 'upload');
    await pair.client.call('start', 'download');
    await sleep(1000);
    if (cut) await pair.client.call('cut');
    await sleep(1000);
    const [up, down] = [await pair.read('upload'), await pair.read('download')];
    await sleep(3000);
    const upload = bytesPerSecond(up, await pair.read('upload')) / 1e6;
    const download = bytesPerSecond(down, await pair.read('download')) / 1e6;
    const ratio = Math.max(upload, download) / Math.min(upload, download);
    return { 'Upload, MB/s': upload, 'Download, MB/s': download, 'Faster to slower': ratio };
  });
}

const WITH_AND_WITHOUT: Record<string, Setup> = {
  'resume on': MUXLINE,
  'resume off': { ...MUXLINE, resume: false },
};

export const sessions: Benchmark[] = [
  {
    id: 'sessions/idle',
    title: `What ${CLIENTS} idle clients cost their server`,
    baseline: 'bare ws',
    rows: rowsOf<CrowdKind>(
      { '`createHub`': 'hub', '`listen`': 'listen', 'bare ws': 'ws' },
      idleCost,
    ),
  },
  {
    id: 'sessions/both-ways',
    title: 'An upload and a download on one connection on loopback',
    rows: rowsOf({ 'Never cut': false, 'From 1 s after a cut': true }, bothWays),
  },
  {
    id: 'sessions/resume',
    title: 'What keeping bytes for a resume costs on loopback',
    baseline: 'resume off',
    rows: rowsOf(WITH_AND_WITHOUT, async (setup) => ({
      'Upload, MB/s': await megabytesPerSecond(setup, 'upload'),
      'Download, MB/s': await megabytesPerSecond(setup, 'download'),
      'Echoes/s, 256 in flight': (await echoRates(setup))['256 in flight'] as number,
    })),
  },
];
