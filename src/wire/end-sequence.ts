// The end sequence holds each byte from E0 to FF once. From that follows all that we need:
// it cannot overlap itself, it cannot occur in UTF-8, one byte of it tells where it would start,
// and four bytes of it are told from other data by one mask.
import { viewOf } from '../base/byte-ops.js';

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

/** Reading words needs a DataView, and making one takes as long as scanning this much without. */
const BYTEWISE_BYTES = 2048;

/**
 * Where the first sequence that lies wholly in `[from, to)` starts, or -1. A sample names at most
 * one candidate and a candidate costs at most eight comparisons, so time is linear for any input.
 */
export function findEndSequence(bytes: Uint8Array, from: number, to: number): number {
  if (to - from <= BYTEWISE_BYTES) return findByBytes(bytes, from, to);
  // A long read may be many short frames.
  const near = from + BYTEWISE_BYTES / 4;
  const found = findByBytes(bytes, from, near);
  return found >= 0 ? found : findByWords(viewOf(bytes), near - LENGTH + 1, to);
}

/** How many bytes at the end of `[from, to)` are the start of a sequence. */
export function unfinishedEndSequence(bytes: Uint8Array, from: number, to: number): number {
  const size = (PLACE[(bytes[to - 1] as number) & 31] as number) + 1;
  if (size > to - from) return 0;
  for (let at = 0; at < size; at++) if (bytes[to - size + at] !== END_SEQUENCE[at]) return 0;
  return size;
}

function findByBytes(bytes: Uint8Array, from: number, to: number): number {
  for (let at = from + LENGTH - 2; at + 1 < to; at += LENGTH - 1) {
    const byte = bytes[at] as number;
    if ((byte & (bytes[at + 1] as number)) < 0xe0) continue;
    const start = at - (PLACE[byte & 31] as number);
    if (start < from || start + LENGTH > to) continue;
    let word = 7;
    while (word >= 0 && wordAt(bytes, start + 4 * word) === WORDS[word]) word--;
    if (word < 0) return start;
  }
  return -1;
}

function wordAt(bytes: Uint8Array, at: number): number {
  const low = (bytes[at] as number) | ((bytes[at + 1] as number) << 8);
  return low | ((bytes[at + 2] as number) << 16) | ((bytes[at + 3] as number) << 24);
}

function findByWords(view: DataView, from: number, to: number): number {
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
