import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { join } from '../../src/index.js';
import { Child } from '../rpc.js';
import type { HubApi } from '../strain/hub.js';
import type { LoadApi } from '../strain/load.js';
import { OPERATIONS } from '../strain/operations.js';
import { WORST } from '../strain/worst.js';
import { type Benchmark, type Figures, percentile, rounded } from '../table.js';
import { now } from '../timing.js';

const ECHO_EVERY_MS = 5;
/** For what the hub does after a peer has left. */
const AFTERMATH_MS = 500;

interface Stage {
  hub: Child<HubApi>;
  load: Child<LoadApi>;
  /** A bystander's echoes while `work` goes on. It throws if the bystander is disconnected. */
  watch(work: () => Promise<unknown>): Promise<Figures>;
}

async function onStage(run: (stage: Stage) => Promise<Figures>): Promise<Figures> {
  const folder = mkdtempSync(`${tmpdir()}/muxline-strain-`);
  const execArgv = ['--max-old-space-size=512'];
  const hub = new Child<HubApi>(new URL('../strain/hub.js', import.meta.url), undefined, {
    execArgv,
  });
  const load = new Child<LoadApi>(new URL('../strain/load.js', import.meta.url));
  try {
    const url = await hub.call('serve', `${folder}/files`);
    await load.call('join', url, `${folder}/files`);
    const bystander = await join(url, { proxy: false, resume: false, rejoin: false });
    await bystander.respond('echo', ({ bytes }) => bytes);
    const watch: Stage['watch'] = async (work) => {
      const echoes: Promise<number>[] = [];
      const timer = setInterval(() => {
        const sentAt = now();
        echoes.push(bystander.request('echo', 'x').then(() => now() - sentAt));
      }, ECHO_EVERY_MS);
      await work().finally(() => clearInterval(timer));
      const ms = await Promise.all(echoes);
      return { 'Echo p99, ms': percentile(ms, 0.99), 'Longest, ms': percentile(ms, 1) };
    };
    return await run({ hub, load, watch }).finally(() => bystander.close());
  } finally {
    await Promise.all([load.stop(), hub.stop()]);
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Memory is taken in a first pass, which also warms the hub: the collections for it would count as its time. */
function scaling(name: string, usual: number): Promise<Figures> {
  return onStage(async ({ hub, load, watch }) => {
    const heldMb = async (size: number): Promise<number> => {
      const before = await hub.call('liveMb');
      await load.call('setUp', name, size);
      const held = (await hub.call('liveMb')) - before;
      await load.call('undo');
      return Math.max(0, held);
    };
    const cpuMs = async (size: number): Promise<number> => {
      const before = await hub.call('cpuMs');
      await load.call('setUp', name, size);
      await load.call('undo');
      return (await hub.call('cpuMs')) - before;
    };
    const [smallMb, largeMb] = [await heldMb(usual), await heldMb(10 * usual)];
    const [smallMs, largeMs] = [await cpuMs(usual), await cpuMs(10 * usual)];
    return {
      'CPU, ms': smallMs,
      'CPU at 10×, times': largeMs / smallMs,
      'Held, MB': smallMb,
      'Held at 10×, MB': largeMb,
      ...(await watch(() => cpuMs(10 * usual))),
    };
  });
}

function worst(name: string): Promise<Figures> {
  return onStage(async ({ hub, load, watch }) => ({
    ...(await watch(() => load.call('worst', name).then(() => sleep(AFTERMATH_MS)))),
    "Hub's peak, MB": await hub.call('peakMb'),
  }));
}

export const strain: Benchmark[] = [
  {
    id: 'strain/scaling',
    title: 'Each service at a count or size, and at ten times that',
    rows: Object.fromEntries(
      Object.entries(OPERATIONS).map(([name, [usual]]) => [
        `${name}: ${rounded(usual)}`,
        () => scaling(name, usual),
      ]),
    ),
  },
  {
    id: 'strain/worst',
    title: "A bystander during one peer's worst, at a hub with a 512 MB heap",
    rows: Object.fromEntries(Object.keys(WORST).map((name) => [name, () => worst(name)])),
  },
];
