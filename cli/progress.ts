import type { Progress } from '../src/index.js';
import { formatBytes, bar as onScreen } from './output.js';

/** The rate is that of about the last few seconds, so it follows the link and not the past. */
const RATE_WINDOW_MS = 3000;
const BAR_WIDTH = 24;

/** Shows a bar while `work` runs, if stderr is a terminal. */
export async function withProgress<Result>(
  work: (onProgress?: (progress: Progress) => void) => Promise<Result>,
): Promise<Result> {
  if (!process.stderr.isTTY) return work();
  const { SingleBar } = await import('cli-progress');
  const meter = new Meter();
  const bar = new SingleBar({
    stream: process.stderr,
    clearOnComplete: true,
    linewrap: true,
    forceRedraw: true,
    format: () => meter.line().slice(0, (process.stderr.columns || 80) - 1),
  });
  bar.start(1, 0);
  onScreen.shown = true;
  try {
    return await work((progress) => {
      meter.add(progress);
      bar.update(0);
    });
  } finally {
    bar.stop();
    onScreen.shown = false;
  }
}

class Meter {
  #latest: Progress | undefined;
  /** The first is taken at the first report, so that resumed bytes do not count as speed. */
  readonly #samples: { atMs: number; bytes: number }[] = [];

  add(progress: Progress): void {
    const atMs = performance.now();
    const samples = this.#samples;
    this.#latest = progress;
    if (atMs - (samples.at(-1)?.atMs ?? 0) > 100) samples.push({ atMs, bytes: progress.bytes });
    while (samples[1] && atMs - samples[1].atMs > RATE_WINDOW_MS) samples.shift();
  }

  line(): string {
    const [first] = this.#samples;
    if (!this.#latest || !first) return 'Starting';
    const { bytes, total } = this.#latest;
    const rate = (1000 * (bytes - first.bytes)) / Math.max(1, performance.now() - first.atMs);
    if (!total) return `${formatBytes(bytes)}  ${formatBytes(rate)}/s`;
    const share = Math.min(1, bytes / total);
    const bar = '█'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '░');
    const left = rate > 0 ? `  ${formatSeconds((total - bytes) / rate)} left` : '';
    const amount = `${formatBytes(bytes)} of ${formatBytes(total)}`;
    return `${bar} ${Math.floor(100 * share)}%  ${amount}  ${formatBytes(rate)}/s${left}`;
  }
}

function formatSeconds(seconds: number): string {
  if (seconds < 100) return `${Math.ceil(seconds)} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}
