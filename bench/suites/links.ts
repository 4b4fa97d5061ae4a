// Transfers and echoes through the relay. It runs in this process, which has nothing else to do.
import { setTimeout as sleep } from 'node:timers/promises';
import { primeAllocator } from '../../src/dispatcher/node/allocator.js';
import type { LinkShape } from '../bottleneck.js';
import { MUXLINE, RIVALS, rowsOf } from '../entrants.js';
import { bytesPerSecond, type Direction, Pair } from '../pair.js';
import { Relay } from '../relay.js';
import { type Benchmark, type Figures, percentile } from '../table.js';
import type { Setup } from '../worker.js';

const MEASURE_MS = 8000;
/** What a transfer is given to adapt to a change. */
const SETTLE_MS = 5000;
const ECHO_INTERVAL_MS = 10;

const SLOW: LinkShape = { megabits: 10, roundTripMs: 40 };
const FAST: LinkShape = { megabits: 100, roundTripMs: 40 };
const LONG: LinkShape = { megabits: 1000, roundTripMs: 100 };

class Trial {
  readonly #relay: Relay;

  private constructor(private shape: LinkShape) {
    this.#relay = new Relay(shape);
  }

  static async run(
    shape: LinkShape,
    setup: Setup,
    work: (trial: Trial, pair: Pair) => Promise<Figures>,
  ): Promise<Figures> {
    primeAllocator();
    const trial = new Trial(shape);
    try {
      return await trial.connect(setup, (pair) => work(trial, pair));
    } finally {
      trial.#relay.close();
    }
  }

  connect<Result>(setup: Setup, work: (pair: Pair) => Promise<Result>): Promise<Result> {
    return Pair.use(setup, work, (port) => this.#relay.route(port));
  }

  reshape(shape: LinkShape): void {
    this.shape = shape;
    this.#relay.reshape(shape);
  }

  /** The percentage of the link that payload fills over the next `durationMs`. */
  async share(pair: Pair, direction: Direction, durationMs = MEASURE_MS): Promise<number> {
    const from = await pair.read(direction);
    await sleep(durationMs);
    return (8 * bytesPerSecond(from, await pair.read(direction))) / this.shape.megabits / 1e4;
  }

  async idleMs(pair: Pair): Promise<number> {
    return percentile(await pair.client.call('echoTimes', ECHO_INTERVAL_MS, 500), 0.5);
  }

  /** With `start`, the transfer begins now, and its first moments count. */
  async measure(pair: Pair, idleMs: number, direction: Direction, start = false): Promise<Figures> {
    const [share, times] = await Promise.all([
      this.share(pair, direction),
      pair.client.call('echoTimes', ECHO_INTERVAL_MS, MEASURE_MS),
      start && pair.client.call('start', direction),
    ]);
    return {
      'Link used, %': share,
      'Idle echo, ms': idleMs,
      'Echo p50, ms': percentile(times, 0.5),
      'Echo p99, ms': percentile(times, 0.99),
    };
  }
}

export function fromCold(shape: LinkShape, setup: Setup, direction: Direction): Promise<Figures> {
  return Trial.run(shape, setup, async (trial, pair) =>
    trial.measure(pair, await trial.idleMs(pair), direction, true),
  );
}

function afterChange([from, to]: [LinkShape, LinkShape]): Promise<Figures> {
  return Trial.run(to, MUXLINE, async (trial, pair) => {
    const idleMs = await trial.connect(MUXLINE, (idle) => trial.idleMs(idle));
    trial.reshape(from);
    await pair.client.call('start', 'upload');
    await sleep(SETTLE_MS);
    trial.reshape(to);
    await sleep(SETTLE_MS);
    return trial.measure(pair, idleMs, 'upload');
  });
}

/** The second flow starts two seconds after the first, and is given time to find its share. */
function shared(shape: LinkShape, other: Setup, otherFirst: boolean): Promise<Figures> {
  return Trial.run(shape, MUXLINE, async (trial, pair) => {
    const idleMs = await trial.idleMs(pair);
    return trial.connect(other, async (neighbour) => {
      await (otherFirst ? neighbour : pair).client.call('start', 'upload');
      await sleep(2000);
      await (otherFirst ? pair : neighbour).client.call('start', 'upload');
      await sleep(SETTLE_MS);
      const [ours, theirs] = await Promise.all([
        trial.measure(pair, idleMs, 'upload'),
        trial.share(neighbour, 'upload'),
      ]);
      return { ...ours, 'Other flow, %': theirs };
    });
  });
}

function bothWays(shape: LinkShape): Promise<Figures> {
  return Trial.run(shape, MUXLINE, async (trial, pair) => {
    const idleMs = await trial.idleMs(pair);
    await pair.client.call('start', 'download');
    const [up, down] = await Promise.all([
      trial.measure(pair, idleMs, 'upload', true),
      trial.share(pair, 'download'),
    ]);
    return { ...up, 'Other flow, %': down };
  });
}

function eightStreams(shape: LinkShape): Promise<Figures> {
  return Trial.run(shape, MUXLINE, async (trial, pair) => {
    for (let stream = 0; stream < 8; stream++) await pair.client.call('start', 'upload');
    const share = await trial.share(pair, 'upload');
    const { received } = await pair.read('upload');
    const fair = received.reduce((sum, bytes) => sum + bytes) / 8;
    const off = received.map((bytes) => Math.abs(bytes / fair - 1));
    return { 'Link used, %': share, 'Furthest from a fair share, %': 100 * Math.max(...off) };
  });
}

function label({ megabits, roundTripMs, jitterMs }: LinkShape): string {
  const rate = megabits < 1000 ? `${megabits} Mbit/s` : `${megabits / 1000} Gbit/s`;
  return `${rate}, ${roundTripMs} ms${jitterMs ? `, ${jitterMs} ms of jitter each way` : ''}`;
}

function byShape(
  shapes: LinkShape[],
  run: (shape: LinkShape) => Promise<Figures>,
): Benchmark['rows'] {
  return rowsOf(Object.fromEntries(shapes.map((shape) => [label(shape), shape])), run);
}

const CHANGES: [LinkShape, LinkShape][] = [
  [FAST, SLOW],
  [SLOW, FAST],
  [FAST, { ...FAST, roundTripMs: 400 }],
  [{ ...FAST, roundTripMs: 400 }, FAST],
];

export const links: Benchmark[] = [
  ...[SLOW, FAST, LONG].map((shape) => ({
    id: `links/peers-${shape.megabits}`,
    title: `An upload and echoes at ${label(shape)}`,
    chart: shape === FAST ? [{ column: 'Link used, %' }, { column: 'Echo p50, ms' }] : undefined,
    rows: rowsOf(RIVALS, (setup) => fromCold(shape, setup, 'upload')),
  })),
  {
    id: 'links/download',
    title: 'A Muxline download and echoes',
    rows: byShape([SLOW, FAST, LONG], (shape) => fromCold(shape, MUXLINE, 'download')),
  },
  {
    id: 'links/other',
    title: 'A Muxline upload and echoes on other links',
    rows: byShape(
      [
        { megabits: 1, roundTripMs: 100 },
        { megabits: 1000, roundTripMs: 2 },
        { ...FAST, jitterMs: 10 },
      ],
      (shape) => fromCold(shape, MUXLINE, 'upload'),
    ),
  },
  {
    id: 'links/change',
    title: 'From 5 s after the link changes under a Muxline upload',
    rows: rowsOf(
      Object.fromEntries(CHANGES.map((change) => [change.map(label).join(' → '), change])),
      afterChange,
    ),
  },
  {
    id: 'links/shared',
    title: `A Muxline upload that shares ${label(FAST)}`,
    rows: {
      'A greedy TCP flow joins': () => shared(FAST, { contender: 'tcp' }, false),
      'A greedy TCP flow was first': () => shared(FAST, { contender: 'tcp' }, true),
      'A second Muxline connection joins': () => shared(FAST, MUXLINE, false),
      'A download on the same connection': () => bothWays(FAST),
    },
  },
  {
    id: 'links/fairness',
    title: 'Eight equal streams on one Muxline connection',
    rows: byShape([FAST, LONG], eightStreams),
  },
];
