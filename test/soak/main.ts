// Peers mix every kind of work while their links are cut and mischief goes on. Nothing may be lost, and nothing may grow.
import { deepStrictEqual as same } from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import { lastingFolder } from '../../bench/rig/builds.js';
import { Child } from '../../bench/rpc.js';
import type { LoadApi } from '../../bench/strain/load.js';
import { percentile } from '../../bench/table.js';
import { seconds, wholeNumber } from '../../cli/arguments.js';
import { Dice } from '../fuzz/dice.js';
import { type Census, takeCensus } from './census.js';
import { Cutter } from './cutter.js';
import type { HubApi } from './hub.js';
import { Mischief, scratchDisk } from './mischief.js';
import { JOBS, Worker } from './worker.js';

const ROUND_MS = 60_000;
const CUT_EVERY_MS = 100;
const LONGEST_REST_MS = 2000;
/** For the last jobs of a round. Longer than any timeout of theirs. */
const STUCK_MS = 120_000;
/** Bounded tables, such as that of ended apps, fill in the first of this many. */
const ROUNDS_TO_JUDGE = 8;
const FLAT = 1.1;

const options = new Command('npm run soak --')
  .option('--seconds <seconds>', 'how long to run (default: 1200)', seconds(1000))
  .option('--peers <count>', 'how many peers', wholeNumber(1, 1000), 100)
  .option('--seed <number>', 'for the choice of jobs and cuts', wholeNumber(0, 2 ** 31), 1)
  .parse()
  .opts<{ seconds?: number; peers: number; seed: number }>();
const { seconds: durationMs = 1_200_000, peers } = options;
const dice = new Dice(options.seed);
const disk = scratchDisk();
const files = `${disk.folder}/files`;
if (!disk.own) console.log('The disk will not be filled: that takes the right to mount one');
const lifetimeMs = 2 * durationMs + STUCK_MS;
const hub = new Child<HubApi>(new URL('hub.js', import.meta.url), lifetimeMs, {
  execPath: 'sh',
  execArgv: ['-c', 'ulimit -n 4096; exec "$0" "$@"', process.execPath, '--max-old-space-size=512'],
});
const port = await hub.call('serve', files);
const rogue = new Child<LoadApi>(
  new URL('../../bench/strain/load.js', import.meta.url),
  lifetimeMs,
);
await rogue.call('join', `ws://127.0.0.1:${port}`, files);
const mischief = new Mischief(hub, rogue, disk);
const cutter = new Cutter(port);
const url = await cutter.open();
const nameOf = (number: number): string => `peer-${number % peers}`;
const local = lastingFolder();
const workers = Array.from(
  { length: peers },
  (_, n) => new Worker(url, nameOf(n), nameOf(n + 1), dice, local),
);
const done = new Map<string, number>(JOBS.map((job) => [job, 0]));

async function round(lengthMs: number): Promise<void> {
  const end = performance.now() + lengthMs;
  const cutting = setInterval(() => performance.now() < end && cutter.cut(dice), CUT_EVERY_MS);
  const stuck = setTimeout(() => {
    throw new Error('A job hangs');
  }, lengthMs + STUCK_MS);
  const work = async (worker: Worker): Promise<void> => {
    while (performance.now() < end) {
      const job = dice.pick(JOBS);
      await mischief.despite(() => worker[job]());
      done.set(job, (done.get(job) ?? 0) + 1);
      await sleep(dice.below(LONGEST_REST_MS));
    }
  };
  await Promise.all([...workers.map(work), mischief.until(end)]);
  clearInterval(cutting);
  clearTimeout(stuck);
}

/** The last quarter against the second, by medians. */
function growthOf(history: Census[], figure: keyof Census): number {
  const quarter = Math.floor(history.length / 4);
  const median = (part: Census[]): number =>
    percentile(
      part.map((each) => each[figure]),
      0.5,
    );
  return median(history.slice(-quarter)) / median(history.slice(quarter, 2 * quarter));
}

for (const worker of workers) await worker.start();
const histories: Record<string, Census[]> = { hub: [], peers: [] };
for (let ms = 0; ms < durationMs; ms += ROUND_MS) {
  await round(Math.min(ROUND_MS, durationMs - ms));
  histories.hub?.push(await hub.call('takeCensus'));
  histories.peers?.push(await takeCensus());
  const shown = Object.entries(histories).map(([side, history]) => {
    const { liveMb, handles, entries } = history.at(-1) as Census;
    return `${side}: ${liveMb.toFixed(1)} MB, ${handles} handles, ${entries} entries`;
  });
  const outageMs = Math.round(Math.max(...workers.map((worker) => worker.longestOutageMs)));
  console.log(`${cutter.cuts} cuts, the longest for ${outageMs} ms; ${shown.join('; ')}`);
}
await Promise.all(workers.flatMap((worker) => [worker.end(), worker.listening]));
const total = (count: 'published' | 'heard' | 'asked' | 'answered'): number =>
  workers.reduce((sum, worker) => sum + worker[count], 0);
same(
  [total('heard'), total('answered'), readdirSync(files)],
  [total('published'), total('asked'), []],
);
console.log(
  `Nothing lost of ${total('heard')} publications and ${total('asked')} requests. Jobs:`,
  Object.fromEntries([...done, ...mischief.done]),
);
for (const [side, history] of Object.entries(histories)) {
  if (history.length < ROUNDS_TO_JUDGE) continue;
  for (const figure of ['liveMb', 'handles', 'entries'] as const) {
    const growth = growthOf(history, figure);
    console.log(
      `${side}, ${figure}: ${growth.toFixed(3)} times as much${growth > FLAT ? ', which is not flat' : ''}`,
    );
    if (growth > FLAT) process.exitCode = 1;
  }
}
await Promise.all(workers.map((worker) => worker.close()));
cutter.close();
await Promise.all([rogue.stop(), hub.stop()]);
