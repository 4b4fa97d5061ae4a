// What keeps the memory that a fast stream passes through from costing more than the stream.
import { Buffer } from 'node:buffer';
import { performance } from 'node:perf_hooks';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { TINY_CHUNK_BYTES } from '../../base/limits.js';

/** Just under the largest block by which glibc will adjust itself. */
const PRIMER_BYTES = 31 * 1024 * 1024;

let primed = false;

/**
 * Node allocates a buffer for every socket read, and the garbage collector frees tens of megabytes
 * of them at once. By default glibc then returns that memory to the system, only to fault it in
 * again page by page, which can cost three quarters of a transfer's speed. Once glibc has seen one
 * large block freed, it keeps up to twice that much for reuse (M_MMAP_THRESHOLD in mallopt(3)).
 * The block is never touched, so it takes no real memory, and other allocators are unaffected.
 */
export function primeAllocator(): void {
  if (primed) return;
  primed = true;
  Buffer.allocUnsafeSlow(PRIMER_BYTES);
}

/** What one sweep frees is counted only at the next, so this is under half of the 8 MB below. */
const SWEEP_BYTES = 3 * 1024 * 1024;
/** A sweep of little but buffers takes a tenth of this. One that takes longer makes the next wait. */
const CHEAP_SWEEP_MS = 1;
const LONGEST_WAIT_BYTES = 64 * SWEEP_BYTES;

type Collect = (options: { type: 'minor' }) => void;

let collect: Collect | undefined;
/** A process that moves no more than this never needs a sweep. */
let sweepAt = 4 * SWEEP_BYTES;
const moved = { in: 0, out: 0 };

/**
 * Bytes that move leave dead buffers behind. V8 lets 32 MB of them gather before it collects its young
 * objects, but counts 8 MB as reason for a full collection. A fast stream would so set off twenty of
 * those a second, and spend half its time in them. Collecting the young objects sooner prevents that.
 */
export function sweepBuffers(way: 'in' | 'out', bytes: number): void {
  moved[way] += bytes;
  if (moved[way] < sweepAt) return;
  moved.in = moved.out = 0;
  collect ??= collector();
  const start = performance.now();
  collect({ type: 'minor' });
  const cost = (performance.now() - start) / CHEAP_SWEEP_MS;
  // One slow sweep is more likely the system's doing than a sign of many live objects.
  const wait = Math.min(cost * SWEEP_BYTES, 1.5 * sweepAt, LONGEST_WAIT_BYTES);
  sweepAt = Math.max(wait, SWEEP_BYTES);
}

/** Small messages are copied into batches and packets, which leaves several times as much behind as was read. */
export function allocate(size: number): Buffer {
  moved.in += size;
  // A piece of Node's pool keeps all of it alive, and that is eight times as large in Node 24 as in 20.
  return size < TINY_CHUNK_BYTES ? Buffer.allocUnsafe(size) : Buffer.allocUnsafeSlow(size);
}

/** The flag is on only while one context is made. A runtime without it is left to itself. */
function collector(): Collect {
  try {
    const exposed = (globalThis as { gc?: Collect }).gc;
    if (exposed) return exposed;
    setFlagsFromString('--expose-gc');
    const made: Collect = runInNewContext('gc');
    setFlagsFromString('--no-expose-gc');
    return made;
  } catch {
    return () => {};
  }
}
