// The calls on files that a transfer makes many of. Those of node:fs/promises cost three times as much.
import * as fs from 'node:fs';
import { promisify } from 'node:util';

export const close = promisify(fs.close);
export const fchmod = promisify(fs.fchmod);
export const fchown = promisify(fs.fchown);
export const fdatasync = promisify(fs.fdatasync);
export const fstat = promisify(fs.fstat);
export const fsync = promisify(fs.fsync);
export const futimes = promisify(fs.futimes);
export const lstat = promisify(fs.lstat);
export const open = promisify(fs.open);
export const rename = promisify(fs.rename);
export const unlink = promisify(fs.unlink);

/** Without O_NONBLOCK, opening a named pipe would hold a thread until someone writes to it. */
export const READING = fs.constants.O_RDONLY | fs.constants.O_NONBLOCK;

/** Each read is a trip to the thread pool, so they are larger than frames. */
const LARGEST_BLOCK = 512 * 1024;
const SMALLEST_BLOCK = 32 * 1024;
/** Blocks are sized to be taken in about this long, so a slow transfer holds little and shows progress. */
const BLOCK_MS = 50;

/** While all readers together hold this much, their blocks do not grow. */
const ALL_BLOCKS_BYTES = 128 * 1024 * 1024;
let allBlocksBytes = 0;

/** Resolves with how many bytes were read, which is 0 at the file's end. */
export function read(fd: number, into: Uint8Array, position: number): Promise<number> {
  return new Promise((resolve, reject) =>
    fs.read(fd, into, 0, into.length, position, (error, size) =>
      error ? reject(error) : resolve(size),
    ),
  );
}

export async function writeAll(fd: number, pieces: Uint8Array[], position: number): Promise<void> {
  const total = pieces.reduce((sum, { length }) => sum + length, 0);
  const written = await new Promise<number>((resolve, reject) =>
    fs.writev(fd, pieces, position, (error, size) => (error ? reject(error) : resolve(size))),
  );
  // It is the next write that says why.
  if (written < total)
    await writeAll(fd, [Buffer.concat(pieces).subarray(written)], position + written);
}

/**
 * The bytes up to `to`, or to the file's end. The next block is read while one is in use, into the memory
 * of the one before, so a block must not be kept.
 */
export async function* readBlocks(fd: number, from: number, to: number): AsyncGenerator<Buffer> {
  let memory = Buffer.alloc(0);
  let [at, size, half] = [from, SMALLEST_BLOCK, 0];
  const next = (): Promise<Buffer> | undefined => {
    const wanted = Math.min(size, to - at);
    if (wanted <= 0) return undefined;
    if (2 * wanted > memory.length) {
      allBlocksBytes += 2 * wanted - memory.length;
      memory = Buffer.allocUnsafeSlow(2 * wanted);
    }
    half = 1 - half;
    const block = memory.subarray((half * memory.length) / 2).subarray(0, wanted);
    const filled = read(fd, block, at).then((count) => block.subarray(0, count));
    filled.catch(() => {});
    return filled;
  };
  let ahead = next();
  try {
    for (let block = await ahead; block?.length; block = await ahead) {
      at += block.length;
      ahead = next();
      const start = performance.now();
      yield block;
      const quick = performance.now() - start < BLOCK_MS;
      const most = allBlocksBytes < ALL_BLOCKS_BYTES ? LARGEST_BLOCK : size;
      size = quick ? Math.min(2 * size, most) : Math.max(size / 2, SMALLEST_BLOCK);
    }
  } finally {
    allBlocksBytes -= memory.length;
    await ahead?.catch(() => {});
  }
}

/** Makes a folder's entries last through a power cut, on systems where a folder can be opened. */
export async function flushFolder(path: string): Promise<void> {
  const fd = await open(path, READING).catch(() => undefined);
  if (fd === undefined) return;
  try {
    await fsync(fd);
  } catch (error) {
    // Any other error says that this file system has no such thing.
    if (['EIO', 'ENOSPC', 'EDQUOT'].includes(Object(error).code)) throw error;
  } finally {
    await close(fd);
  }
}

/** A time for `utimes`. As text it may lie before 1970, and half a microsecond keeps a fraction from being cut short. */
export function secondsOf(ms: number): string {
  return String(ms / 1000 + (ms % 1000 === 0 ? 0 : 5e-7));
}
