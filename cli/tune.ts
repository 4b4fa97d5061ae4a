import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, InvalidArgumentError } from 'commander';
import type { Framing, Peer } from '../src/index.js';
import { FRAMINGS, invalidArgument, wholeNumber } from './arguments.js';
import { hubCommand, hubKeyOf, withPeer } from './connection.js';
import { formatBytes, print, printJson, printNote } from './output.js';
import { changeLogins, readLogins } from './saved-logins.js';

interface Setting {
  framing: Framing;
  chunkSize: number;
}

interface Result extends Setting {
  bytesPerSecond: number;
  roundTripP50Ms: number;
  roundTripP99Ms: number;
}

interface TuneOptions {
  seconds: number;
  chunkSizes: number[];
  json?: boolean;
  save?: boolean;
}

const DEFAULT_CHUNK_SIZE = 64 * 1024;
/** Runs differ by about this much by chance, so a smaller lead is no reason to leave the defaults. */
const WORTHWHILE_GAIN = 1.1;
/** Round trips that the pacer is given to find the link's rate before anything is counted. */
const WARM_UP_ROUND_TRIPS = 15;

export function addTuneCommand(program: Command): void {
  hubCommand(
    program,
    'tune',
    'find the best framing and chunk size for uploads to a hub',
    'tune -e example.org --seconds 5',
  )
    .option('--seconds <seconds>', 'how long to measure each setting', seconds, 2)
    .option('--chunk-sizes <KiB,...>', 'the sizes to try', sizes, [4, 16, 64, 256, 1024])
    .option('--save', 'keep the best with the login, for later commands')
    .option('--json', 'print JSON')
    .action(async (options: TuneOptions, command: Command) => {
      const hub = hubKeyOf(command);
      if (options.save && !readLogins().hubs[hub])
        throw invalidArgument('--save needs a login for this hub. Run muxline login first');
      const settings = FRAMINGS.flatMap((framing) =>
        options.chunkSizes.map((size) => ({ framing, chunkSize: 1024 * size })),
      );
      const measureMs = 1000 * options.seconds;
      const results: Result[] = [];
      // Without this, the first setting would also pay for compiling the code on both sides.
      printNote('Warming up');
      await withPeer(command, (peer) => measure(peer, DEFAULT_CHUNK_SIZE, measureMs));
      for (const setting of settings) {
        printNote(
          `Trying ${setting.framing}, ${setting.chunkSize / 1024} KiB (${results.length + 1} of ${settings.length})`,
        );
        results.push({
          ...setting,
          ...(await withPeer(
            command,
            (peer) => measure(peer, setting.chunkSize, measureMs),
            setting,
          )),
        });
      }
      const recommended = recommend(results);
      if (options.json) printJson({ results, recommended });
      else printTable(results, recommended);
      if (!options.save) return;
      changeLogins(({ hubs }) => Object.assign(hubs[hub] ?? {}, recommended));
      printNote('Saved with the login');
    });
}

async function measure(
  peer: Peer,
  chunkSize: number,
  measureMs: number,
): Promise<Omit<Result, keyof Setting>> {
  const warmUpMs = Math.max(measureMs / 4, WARM_UP_ROUND_TRIPS * (await peer.ping()));
  const chunk = randomBytes(Math.max(chunkSize, DEFAULT_CHUNK_SIZE));
  let arrived = 0;
  function* source(): Generator<Uint8Array> {
    for (;;) yield chunk;
  }
  const onProgress = ({ bytes }: { bytes: number }): void => {
    arrived = bytes;
  };
  const stop = new AbortController();
  const upload = peer.dispatcher.sendStream('muxline/discard', source(), {
    signal: stop.signal,
    onProgress,
  });
  try {
    await Promise.race([upload, sleep(warmUpMs)]);
    const [from, start] = [arrived, performance.now()];
    const times: number[] = [];
    while (performance.now() - start < measureMs || arrived === from) {
      times.push(await peer.ping());
      await Promise.race([upload, sleep(5)]);
    }
    const bytesPerSecond = Math.round((1000 * (arrived - from)) / (performance.now() - start));
    times.sort((a, b) => a - b);
    const at = (share: number): number =>
      Number(times[Math.ceil(share * times.length) - 1]?.toFixed(2));
    return { bytesPerSecond, roundTripP50Ms: at(0.5), roundTripP99Ms: at(0.99) };
  } finally {
    stop.abort();
  }
}

function isDefault({ framing, chunkSize }: Setting): boolean {
  return framing === 'end-sequence' && chunkSize === DEFAULT_CHUNK_SIZE;
}

function recommend(results: Result[]): Setting {
  const score = (result: Result): number =>
    result.bytesPerSecond * (isDefault(result) ? WORTHWHILE_GAIN : 1);
  const { framing, chunkSize } = results.reduce((best, each) =>
    score(each) > score(best) ? each : best,
  );
  return { framing, chunkSize };
}

function printTable(results: Result[], recommended: Setting): void {
  const row = (framing: string, ...cells: string[]): void =>
    print(framing.padEnd(13) + cells.map((cell) => cell.padStart(13)).join(''));
  row('Framing', 'Chunk', 'Upload', 'Control p50', 'Control p99');
  for (const { framing, chunkSize, bytesPerSecond, roundTripP50Ms, roundTripP99Ms } of results) {
    row(
      framing,
      `${chunkSize / 1024} KiB`,
      `${formatBytes(bytesPerSecond)}/s`,
      `${roundTripP50Ms} ms`,
      `${roundTripP99Ms} ms`,
    );
  }
  const options = `{ framing: '${recommended.framing}', chunkSize: ${recommended.chunkSize} }`;
  print(
    isDefault(recommended)
      ? `\nKeep the defaults, ${options}: nothing else is clearly faster.`
      : `\nPass ${options} to connect or join.`,
  );
  print(
    `For the command: --framing ${recommended.framing} --chunk-size ${recommended.chunkSize / 1024}KiB`,
  );
}

function seconds(text: string): number {
  const value = Number(text);
  if (value >= 0.1 && value <= 600) return value;
  throw new InvalidArgumentError('Give a number from 0.1 to 600.');
}

function sizes(text: string): number[] {
  return text.split(',').map(wholeNumber(1, 4096));
}
