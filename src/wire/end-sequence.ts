// The end sequence holds each byte from E0 to FF once. From that follows all that we need:
// it cannot overlap itself, it cannot occur in UTF-8, one byte of it tells where it would start,
// and four bytes of it are told from other data by one mask.
import { viewOf } from './byte-ops.js';

const LENGTH = 32;

/** Steps of 13 rather than 1, because ascending runs are common in real files. */
export const END_SEQUENCE: Uint8Array = Uint8Array.from(
  { length: LENGTH },
  (_, index) => 0xe0 | ((31 + 13 * index) & 31),
);

const HIGH_BITS = 0xe0e0e0e0 | 0;
/** Every run of 32 bytes holds a whole four-byte sample at this spacing. */
const STRIDE = LENGTH - 3;
const WORDS = Int32Array.from({ length: LENGTH / 4 }, (_, index) =>
  viewOf(END_SEQUENCE).getInt32(4 * index, true),
);
/** By a byte's low five bits: its place in the sequence. */
const PLACE = Uint8Array.from({ length: LENGTH }, (_, low) => END_SEQUENCE.indexOf(0xe0 | low));

/**
 * Where the first sequence that lies wholly in `[from, to)` starts, or -1. A sample names at most
 * one candidate and a candidate costs at most eight comparisons, so time is linear for any input.
 */
export function findEndSequence(view: DataView, from: number, to: number): number {
  const lastStart = to - LENGTH;
  const lastSample = to - 4;
  for (let at = from + STRIDE - 1; at <= lastSample; at += STRIDE) {
    at = skipPlainData(view, at, lastSample);
    const sample = view.getInt32(at, true);
    if ((sample & HIGH_BITS) !== HIGH_BITS) continue;
    const start = at - (PLACE[sample & 31] as number);
    if (start >= from && start <= lastStart && isSequenceAt(view, start)) return start;
  }
  return -1;
}

function isSequenceAt(view: DataView, start: number): boolean {
  if (view.getInt32(start + LENGTH - 4, true) !== WORDS[7]) return false;
  for (let word = 0; word < 7; word++) {
    if (view.getInt32(start + 4 * word, true) !== WORDS[word]) return false;
  }
  return true;
}

/** The first sample that may be in a sequence, or one near the end. Four at a time is twice as fast. */
function skipPlainData(view: DataView, from: number, lastSample: number): number {
  let at = from;
  for (const stop = lastSample - 4 * STRIDE; at <= stop; at += 4 * STRIDE) {
    if ((view.getInt32(at, true) & HIGH_BITS) === HIGH_BITS) break;
    if ((view.getInt32(at + STRIDE, true) & HIGH_BITS) === HIGH_BITS) return at + STRIDE;
    if ((view.getInt32(at + 2 * STRIDE, true) & HIGH_BITS) === HIGH_BITS) return at + 2 * STRIDE;
    if ((view.getInt32(at + 3 * STRIDE, true) & HIGH_BITS) === HIGH_BITS) return at + 3 * STRIDE;
  }
  return at;
}
