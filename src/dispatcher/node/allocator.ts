import { Buffer } from 'node:buffer';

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
