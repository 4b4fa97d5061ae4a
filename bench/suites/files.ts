import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../src/index.js';
import type { LinkShape } from '../bottleneck.js';
import { HOST } from '../contender.js';
import {
  type Copier,
  installedCommand,
  muxline,
  peakMegabytesOf,
  processorSeconds,
  rsync,
  timed,
  type Way,
} from '../copiers.js';
import { rowsOf } from '../entrants.js';
import { Relay } from '../relay.js';
import { lastingFolder } from '../rig/builds.js';
import type { Daemon } from '../rig/daemon.js';
import { writeRandomFile } from '../rig/random-file.js';
import { type Benchmark, type Figures, percentile } from '../table.js';

const MiB = 2 ** 20;
const FAR: LinkShape = { megabits: 100, roundTripMs: 40 };
const ECHO_INTERVAL_MS = 5;
const NAME = 'work';

interface Work {
  bytes: number;
  link?: LinkShape;
  /** Writes what is to be copied, and what the target holds before. */
  make(source: string, target: string): unknown;
  /** Beyond the time and another peer's echo. */
  shows?: 'processor' | 'traffic' | 'memory';
}

function writeTree(top: string, count: number, perFolder: number): void {
  for (let n = 0; n < count; n++) {
    const folder = join(top, `folder-${Math.floor(n / perFolder)}`);
    if (n % perFolder === 0) mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, `file-${n}`), randomBytes(4096));
  }
}

const large: Work = {
  bytes: 512 * MiB,
  make: (source) => writeRandomFile(source, large.bytes),
  shows: 'processor',
};

const replaced: Work = {
  ...large,
  async make(source, target) {
    await writeRandomFile(source, large.bytes);
    writeFileSync(target, readFileSync(source).reverse());
    execFileSync('touch', ['-d', 'yesterday', target]);
  },
};

const tree = (count: number, link?: LinkShape): Work => ({
  bytes: 4096 * count,
  link,
  make: (source) => writeTree(source, count, 20),
  shows: link ? undefined : 'memory',
});

const unchanged: Work = {
  ...tree(3000, FAR),
  make(source, target) {
    writeTree(source, 3000, 20);
    execFileSync('cp', ['-a', source, target]);
  },
};

const edited: Work = {
  bytes: 128 * MiB,
  link: FAR,
  async make(source, target) {
    await writeRandomFile(target, edited.bytes);
    const [old, at] = [readFileSync(target), 50_000_000];
    writeFileSync(
      source,
      Buffer.concat([old.subarray(0, at), randomBytes(1000), old.subarray(at)]),
    );
  },
  shows: 'traffic',
};

async function withServer(
  copier: Copier,
  work: (server: Daemon, root: string, local: string) => Promise<Figures>,
): Promise<Figures> {
  const folder = lastingFolder();
  const [root, local] = [join(folder, 'root'), join(folder, 'local')];
  for (const each of [root, local]) mkdirSync(each);
  const server = await copier.serve(root, folder);
  try {
    return await work(server, root, local);
  } finally {
    await server.close();
    rmSync(folder, { recursive: true });
  }
}

/** Pings the hub as another peer while `work` runs, and adds the p99 to its result. */
async function besideEchoes<Result>(
  port: number,
  work: () => Promise<Result>,
): Promise<Result & { echoMs: number }> {
  const dispatcher = await connect(`${HOST}:${port}`, { proxy: false });
  const times: Promise<number>[] = [];
  const timer = setInterval(() => {
    const sentAt = performance.now();
    times.push(dispatcher.sendString('muxline/ping', '').then(() => performance.now() - sentAt));
  }, ECHO_INTERVAL_MS);
  try {
    const result = await work().finally(() => clearInterval(timer));
    return { ...result, echoMs: percentile(await Promise.all(times), 0.99) };
  } finally {
    await dispatcher.close();
  }
}

function copy(copier: Copier, { bytes, link, make, shows }: Work, way: Way): Promise<Figures> {
  return withServer(copier, async (server, root, local) => {
    const [from, to] = way === 'Up' ? [local, root] : [root, local];
    await make(join(from, NAME), join(to, NAME));
    execFileSync('sync');
    const relay = link && new Relay(link);
    const command = copier.copy(way, NAME, (await relay?.route(server.port)) ?? server.port);
    const used = (): number => processorSeconds(process.pid, true) + processorSeconds(server.pid);
    const run = async () => ({ before: used(), ...(await timed(command, local)) });
    const ran = await (copier === rsync ? run() : besideEchoes(server.port, run)).finally(() =>
      relay?.close(),
    );
    const { before, seconds, peakMegabytes } = ran;
    const figures: Figures = { [`${way}, s`]: seconds };
    if ('echoMs' in ran) figures[`${way}: echo p99, ms`] = Number(ran.echoMs);
    // The daemon's children count once it has seen them end.
    await sleep(200);
    if (shows === 'processor') figures[`${way}: CPU s/GB`] = (1e9 * (used() - before)) / bytes;
    if (shows === 'traffic') figures[`${way}: sent, %`] = (100 * (relay?.carried ?? 0)) / bytes;
    if (shows === 'memory' && copier !== rsync)
      figures[`${way}: peak, MB`] = Math.max(peakMegabytes, peakMegabytesOf(server.pid));
    execFileSync('diff', ['-rq', join(from, NAME), join(to, NAME)]);
    return figures;
  });
}

async function bothWays(copier: Copier, work: Work): Promise<Figures> {
  return { ...(await copy(copier, work, 'Up')), ...(await copy(copier, work, 'Down')) };
}

function besideRsync(id: string, title: string, work: Work, more = {}): Benchmark {
  const copiers: Record<string, Copier> = { Muxline: muxline(), ...more, rsync };
  const rows = rowsOf(copiers, (copier) => bothWays(copier, work));
  return { id: `files/${id}`, title, baseline: 'rsync', rows };
}

function listing(local: boolean): Promise<Figures> {
  return withServer(muxline(), async (server, root): Promise<Figures> => {
    writeTree(root, 100_000, 100_000);
    execFileSync('sync');
    if (local) return { 'Time, s': (await timed(['ls', '-l', 'folder-0'], root)).seconds };
    const hub = ['-e', `${HOST}:${server.port}`, '--no-proxy'];
    const command = [process.execPath, installedCommand(), 'ls', 'folder-0', ...hub];
    const ran = await besideEchoes(server.port, () => timed(command, root));
    return {
      'Time, s': ran.seconds,
      'Echo p99, ms': ran.echoMs,
      'Peak, MB': Math.max(ran.peakMegabytes, peakMegabytesOf(server.pid)),
    };
  });
}

export const files: Benchmark[] = [
  besideRsync('large', 'One file of 512 MiB on loopback', large),
  besideRsync('replaced', 'The same, over an old file that has nothing in common', replaced),
  besideRsync('small', '3,000 files of 4 KiB at 100 Mbit/s, 40 ms', tree(3000, FAR)),
  besideRsync('unchanged', 'The same again, with nothing changed', unchanged, {
    'Muxline, `--preserve`': muxline('--preserve'),
  }),
  besideRsync('edited', '128 MiB again with 1,000 bytes inserted, at 100 Mbit/s, 40 ms', edited),
  {
    id: 'files/many',
    title: 'Files of 4 KiB on loopback',
    baseline: 'Muxline, 10,000',
    rows: {
      'Muxline, 10,000': () => bothWays(muxline(), tree(10_000)),
      'Muxline, 100,000': () => bothWays(muxline(), tree(100_000)),
      'rsync, 100,000': () => bothWays(rsync, tree(100_000)),
    },
  },
  {
    id: 'files/list',
    title: 'Listing a folder of 100,000 files',
    baseline: '`ls -l`',
    rows: { '`muxline ls`': () => listing(false), '`ls -l`': () => listing(true) },
  },
];
