// Feeds changed input to every parser of ours, in turns. It stops at the first fault, and says how to have it again.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { startNats } from '../../bench/rig/nats.js';
import { seconds, wholeNumber } from '../../cli/arguments.js';
import { takeCensus } from '../soak/census.js';
import { checkWording, toHub, toPeer } from './conversations.js';
import { Dice } from './dice.js';
import { frames, hello, missionControlFrames, packedValues, patterns } from './parsers.js';
import { Stage } from './stage.js';
import { webSocketFrames } from './websocket.js';

/** The heap has a cap of its own, in package.json. This one covers buffers too. */
const MAX_RESIDENT_BYTES = 512 * 1024 * 1024;
const HANG_MS = 20_000;
const TURN_MS = 100;

const options = new Command('npm run fuzz --')
  .option('--seconds <seconds>', 'how long to run (default: 600)', seconds(0))
  .option('--seed <number>', "the first case's", wholeNumber(0, 2 ** 31), 1)
  .option('--only <target>', 'one target')
  .option('--group', 'two hubs over NATS, which needs nats-server')
  .parse()
  .opts<{ seconds?: number; seed: number; only?: string; group?: boolean }>();
const folder = mkdtempSync(join(tmpdir(), 'muxline-fuzz-'));
const nats = options.group ? await startNats() : undefined;
const stage = new Stage();
await stage.open(folder, nats?.url);

/** Each with how many turns it gets in a round. */
const TARGETS: Record<string, [turns: number, run: (dice: Dice) => unknown]> = {
  frames: [2, frames],
  'websocket-frames': [2, webSocketFrames],
  hello: [1, hello],
  patterns: [1, patterns],
  'packed-values': [1, packedValues],
  'mission-control-frames': [1, missionControlFrames],
  'mission-control': [1, (dice) => stage.missionControl(dice)],
  posts: [1, (dice) => stage.posts(dice)],
  hub: [14, (dice) => toHub(stage.hub.url, dice)],
  peer: [8, (dice) => toPeer(folder, dice)],
};
const chosen = Object.entries(TARGETS).filter(([name]) => name === (options.only ?? name));
if (chosen.length === 0) throw new Error(`The targets are ${Object.keys(TARGETS).join(', ')}`);

const counts: Record<string, number> = {};
let current = '';
process.on('exit', (code) => {
  void nats?.close();
  rmSync(folder, { recursive: true, force: true });
  if (code !== 0) console.error(`It was at: ${current} --seconds 0`);
});
// A peer reports there what it cannot pass to a callback.
console.error = (text, error) => (error ? checkWording(error.message) : console.warn(text));
const watchdog = setTimeout(() => {
  throw new Error('A case hangs');
}, HANG_MS);
const end = performance.now() + (options.seconds ?? 600_000);
do {
  for (const [name, [turns, run]] of chosen) {
    const until = Math.min(end, performance.now() + turns * TURN_MS);
    do {
      const seed = options.seed + (counts[name] ?? 0);
      counts[name] = (counts[name] ?? 0) + 1;
      current = `--only ${name} --seed ${seed}`;
      await run(new Dice(seed));
    } while (performance.now() < until);
    await stage.check();
    watchdog.refresh();
    if (process.memoryUsage.rss() > MAX_RESIDENT_BYTES) throw new Error('It takes too much memory');
  }
} while (performance.now() < end);
clearTimeout(watchdog);
const { liveMb } = await takeCensus();
await stage.close();
await nats?.close();
const peakMb = process.resourceUsage().maxRSS / 1000;
console.log(
  `No fault. ${liveMb.toFixed(0)} MB live at the end, and ${peakMb.toFixed(0)} MB resident at most. Cases:`,
  counts,
);
