// Local paths that are no plain files: pipes, devices, and this process's own descriptors. A pipe is never
// waited for in a thread, where the wait could not be canceled and would keep the process from ending.
import { constants, createWriteStream } from 'node:fs';
import { readlink, stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import { dirname, resolve } from 'node:path';
import { type Readable, Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { canceledBy } from '../../../base/abort.js';
import { open, READING } from './descriptors.js';
import { systemCode } from './disk-error.js';

const MOST_LINKS = 16;
/** How often a pipe is tried until someone reads it. */
const RETRY_MS = 20;

export async function readPipe(path: string): Promise<Readable> {
  return new Socket({ fd: await open(path, READING), writable: false }).on('error', () => {});
}

/** A stream into `path`, unless that is a file, a folder or nothing. */
export async function writeThrough(
  path: string,
  signal: AbortSignal | undefined,
): Promise<Writable | undefined> {
  const stats = await stat(path).catch(() => undefined);
  if (!stats || stats.isDirectory()) return undefined;
  const fd = await descriptorAt(path);
  if (fd === 1 || fd === 2) return keptOpen(fd === 1 ? process.stdout : process.stderr);
  if (stats.isFIFO()) {
    const pipe = new Socket({ fd: await awaitReader(path, signal), readable: false });
    return pipe.on('finish', () => pipe.destroy());
  }
  // Opened anew, a file that the shell has redirected to would lose its place, or its contents.
  if (fd !== undefined) return createWriteStream('', { fd, autoClose: false });
  return stats.isFile() ? undefined : createWriteStream('', { fd: await open(path, 'a') });
}

async function descriptorAt(given: string): Promise<number | undefined> {
  const own = new RegExp(`^/(?:dev|proc/(?:self|${process.pid}))/fd/(\\d+)$`);
  let path = resolve(given);
  for (let links = 0; links < MOST_LINKS && !own.test(path); links++) {
    const next = await readlink(path).catch(() => undefined);
    if (next === undefined) break;
    path = resolve(dirname(path), next);
  }
  const fd = own.exec(path)?.[1];
  return fd === undefined ? undefined : Number(fd);
}

async function awaitReader(path: string, signal: AbortSignal | undefined): Promise<number> {
  for (; !signal?.aborted; await sleep(RETRY_MS)) {
    try {
      return await open(path, constants.O_WRONLY | constants.O_NONBLOCK);
    } catch (error) {
      if (systemCode(error) !== 'ENXIO') throw error;
    }
  }
  throw canceledBy(signal);
}

function keptOpen(stream: Writable): Writable {
  return new Writable({ write: (chunk, _encoding, done) => void stream.write(chunk, done) });
}
