import { createWriteStream, write, writev } from 'node:fs';
import Pumpify from 'pumpify';
import { StreamWriter } from '../../../dispatcher/streams.js';
import { coded } from '../../../wire/errors.js';
import type { DigestCheck } from '../digest.js';

/** Lets many chunks go to the disk in one call while the last call is under way. */
const WRITE_BEHIND_BYTES = 1024 * 1024;

/**
 * Runs `chunks` through the hash, progress and file stages. The descriptor stays open, and however
 * this ends, no write to it is under way afterwards.
 */
export async function fillFile(
  chunks: AsyncIterable<Uint8Array>,
  check: DigestCheck,
  onBytes: (count: number) => void,
  fd: number,
  start: number,
): Promise<void> {
  // It is an ES module, which the command's bundle can load in no other way on every Node 20.
  const { default: through2 } = await import('through2');
  const hash = through2((chunk: Buffer, _encoding: string, done: () => void) => {
    for (const part of check.push(chunk)) hash.push(part);
    done();
  });
  const progress = through2(async (chunk: Buffer) => {
    onBytes(chunk.length);
    return chunk;
  });
  const file = createWriteStream('', {
    fd,
    start,
    highWaterMark: WRITE_BEHIND_BYTES,
    fs: { write, writev, close: (_fd: number, done: () => void) => done() },
  });
  const closed = new Promise<void>((resolve) => file.once('close', resolve));
  const writer = new StreamWriter(new Pumpify(hash, progress, file));
  try {
    await writer.writeAll(chunks);
    await writer.end();
  } catch (error) {
    writer.abort(coded(error, 'CANCELED', 'The transfer stopped'));
    throw error;
  } finally {
    file.destroy();
    await closed;
  }
}
