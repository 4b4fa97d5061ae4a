// Finding where frames end, with no socket: the same bytes and the same sequence for every method.
import { randomBytes } from 'node:crypto';
import { createRequire } from 'node:module';
import { MAX_CHUNK_SIZE } from '../../src/base/limits.js';
import { nodePlatform } from '../../src/dispatcher/node/platform.js';
import { END_SEQUENCE, findEndSequence } from '../../src/wire/end-sequence.js';
import { FrameReader } from '../../src/wire/frame-reader.js';
import { FrameWriter } from '../../src/wire/frame-writer.js';
import { rowsOf } from '../entrants.js';
import type { Benchmark, Figures } from '../table.js';

const KiB = 1024;
const MiB = 1024 * KiB;
const END = Buffer.from(END_SEQUENCE);
/** A payload is this many distinct bytes, over and over. */
const PATTERN_BYTES = 4 * MiB;

/** Takes the next chunk, and returns how many ends it found. */
type Scan = (chunk: Buffer) => number;

/** For methods with no memory of their own: looks again at the seam between two chunks. */
function acrossChunks(count: Scan): Scan {
  const reach = END.length - 1;
  const seam = Buffer.alloc(2 * reach);
  return (chunk) => {
    for (let index = 0; index < reach; index++) seam[reach + index] = chunk[index] as number;
    const found = count(seam) + count(chunk);
    for (let index = 0; index < reach; index++)
      seam[index] = chunk[chunk.length - reach + index] as number;
    return found;
  };
}

const SCANNERS: Record<string, () => Scan> = {
  Muxline: () =>
    acrossChunks((bytes) => {
      let found = 0;
      for (let at = findEndSequence(bytes, 0, bytes.length); at >= 0; found++) {
        at = findEndSequence(bytes, at + END.length, bytes.length);
      }
      return found;
    }),
  streamsearch: () => {
    const StreamSearch = createRequire(import.meta.url)('streamsearch');
    const search = new StreamSearch(END, () => {});
    return (chunk) => {
      const before = search.matches;
      search.push(chunk);
      return search.matches - before;
    };
  },
  'Buffer.indexOf': () =>
    acrossChunks((bytes) => {
      let found = 0;
      for (let at = bytes.indexOf(END); at >= 0; found++) at = bytes.indexOf(END, at + END.length);
      return found;
    }),
  'Byte by byte': () => {
    let matched = 0;
    return (chunk) => {
      let found = 0;
      let run = matched;
      for (let index = 0; index < chunk.length; index++) {
        const byte = chunk[index];
        run = byte === END[run] ? run + 1 : Number(byte === END[0]);
        if (run < END.length) continue;
        run = 0;
        found++;
      }
      matched = run;
      return found;
    };
  },
};

const nearMiss = (at: number): Buffer =>
  Buffer.from(END.map((byte, index) => (index === at ? byte ^ 1 : byte)));

const PATTERNS: Record<string, () => Buffer> = {
  Random: () => randomBytes(PATTERN_BYTES),
  Text: () =>
    Buffer.alloc(
      PATTERN_BYTES,
      'The scan of subject 7 is ready. Größe: 12 MB. 走査が完了しました。\n',
    ),
  Zeros: () => Buffer.alloc(PATTERN_BYTES),
  'All 0xFF': () => Buffer.alloc(PATTERN_BYTES, 0xff),
  'Near misses, first byte': () => Buffer.alloc(PATTERN_BYTES, nearMiss(0)),
  'Near misses, middle byte': () => Buffer.alloc(PATTERN_BYTES, nearMiss(26)),
  'Near misses, last byte': () => Buffer.alloc(PATTERN_BYTES, nearMiss(31)),
  'Dense end sequences': () => Buffer.alloc(PATTERN_BYTES, END),
};

function gigabytesPerSecond(
  scan: Scan,
  chunks: Buffer[],
  chunkSize: number,
  totalBytes: number,
): [number, number] {
  let found = 0;
  const start = performance.now();
  for (let index = 0; index < totalBytes / chunkSize; index++)
    found += scan(chunks[index % chunks.length] as Buffer);
  return [totalBytes / (performance.now() - start) / 1e6, found];
}

/** What the length framing does in place of a scan: it reads a header, and steps over the payload. */
function lengthFraming(chunks: Buffer[]): [Scan, Buffer[]] {
  const { ops, blocks } = nodePlatform;
  const writer = new FrameWriter('length', ops, blocks);
  const reader = new FrameReader('length', MAX_CHUNK_SIZE, ops, () => {});
  const frames = chunks.map((payload) => {
    writer.write({ type: 'data', id: 1, payload });
    return writer.take().bytes as Buffer;
  });
  const read: Scan = (frame) => {
    reader.push(frame);
    return 0;
  };
  return [read, frames];
}

async function compare(pattern: Buffer, chunkSize: number, totalBytes: number): Promise<Figures> {
  const chunks = Array.from({ length: pattern.length / chunkSize }, (_, n) =>
    pattern.subarray(n * chunkSize, (n + 1) * chunkSize),
  );
  const figures: Figures = {};
  const counts = new Set<number>();
  for (const [name, make] of Object.entries(SCANNERS)) {
    gigabytesPerSecond(make(), chunks, chunkSize, 4 * PATTERN_BYTES);
    const [speed, found] = gigabytesPerSecond(make(), chunks, chunkSize, totalBytes);
    figures[name] = speed;
    counts.add(found);
  }
  if (counts.size > 1)
    throw new Error(`The scanners disagree: they found ${[...counts].join(', ')}`);
  [figures['Length framing']] = gigabytesPerSecond(...lengthFraming(chunks), chunkSize, totalBytes);
  return figures;
}

const random = PATTERNS.Random as () => Buffer;

export const scanner: Benchmark[] = [
  {
    id: 'scanner/payloads',
    chart: Object.keys(SCANNERS).map((column) => ({ column })),
    title: 'Scanning 256 MiB in 64 KiB chunks, GB/s',
    rows: rowsOf(PATTERNS, (make) => compare(make(), 64 * KiB, 256 * MiB)),
  },
  {
    id: 'scanner/chunks',
    title: 'Scanning 1 GiB of random bytes, by chunk size, GB/s',
    rows: rowsOf(
      {
        '1 KiB': KiB,
        '4 KiB': 4 * KiB,
        '16 KiB': 16 * KiB,
        '64 KiB': 64 * KiB,
        '256 KiB': 256 * KiB,
        '1 MiB': MiB,
        '4 MiB': 4 * MiB,
      },
      (chunkSize) => compare(random(), chunkSize, 1024 * MiB),
    ),
  },
];
