// A file that is read in order to be sent or compared.
import { createHash, type Hash } from 'node:crypto';
import type { Stats } from 'node:fs';
import { canceledBy } from '../../../base/abort.js';
import { invalidArgument, MuxlineError } from '../../../base/errors.js';
import { Slots } from '../../../base/slots.js';
import type { Held } from '../messages.js';
import type { Remainder } from '../transfer.js';
import { close, fstat, open, READING, read, readBlocks } from './descriptors.js';
import { type Head, scoutHead } from './scout.js';

/** A file below this size is read, compared and sent in one piece. */
export const HEAD_BYTES = 128 * 1024;

export function sha256Of(bytes: Uint8Array): string {
  return createHash('sha256').update(bytes).digest('hex');
}

/** Files that are open for their heads, in all transfers. */
const opened = new Slots(16);

/** The hash of a file's first `HEAD_BYTES`. With `unless`, also its bytes, if it is shorter and has another hash. */
export async function headOf(path: string, label: string, unless?: string): Promise<Head> {
  const read = async (file: SourceFile): Promise<Head> => {
    const bytes = await file.head();
    const head = { sha256: sha256Of(bytes), length: bytes.length };
    if (bytes.length === HEAD_BYTES || (unless ?? head.sha256) === head.sha256) return head;
    await file.checkUnchanged();
    return { ...head, bytes };
  };
  return (
    (await scoutHead({ path, most: HEAD_BYTES, unless })) ??
    opened.run(() => SourceFile.use(path, label, read))
  );
}

export class SourceFile {
  /** Undefined for one that the system makes up as it is read, and whose stated size means nothing. */
  size: number | undefined;
  #reading: AsyncGenerator<Uint8Array> | undefined;

  private constructor(
    readonly fd: number,
    private readonly opened: Stats,
    private readonly label: string,
  ) {
    this.size = opened.size;
  }

  static async use<Result>(
    path: string,
    label: string,
    work: (file: SourceFile) => Promise<Result>,
  ): Promise<Result> {
    const fd = await open(path, READING);
    let file: SourceFile | undefined;
    try {
      const stats = await fstat(fd);
      if (!stats.isFile()) {
        const what = stats.isDirectory() ? 'a folder' : 'not a regular file';
        throw invalidArgument(`"${label}" is ${what}`);
      }
      file = new SourceFile(fd, stats, label);
      if (stats.blocks === 0) await file.#checkSize();
      return await work(file);
    } finally {
      if (file) await file.#reading?.return(undefined);
      await close(fd);
    }
  }

  get modifiedMs(): number {
    return this.opened.mtimeMs;
  }

  /** Its first `HEAD_BYTES`. If there are fewer, they are all of it. */
  async head(): Promise<Buffer> {
    const head = Buffer.allocUnsafe(Math.min(this.size ?? HEAD_BYTES, HEAD_BYTES));
    let length = 0;
    for (let more = 1; more > 0 && length < head.length; length += more)
      more = await read(this.fd, head.subarray(length), length);
    return head.subarray(0, length);
  }

  /** A hash that has seen the first `length` bytes, or all. */
  async hash(signal: AbortSignal | undefined, length = this.size): Promise<Hash> {
    const hash = createHash('sha256');
    for await (const block of readBlocks(this.fd, 0, length ?? Infinity)) {
      if (signal?.aborted) throw canceledBy(signal);
      hash.update(block);
    }
    return hash;
  }

  async sha256(signal: AbortSignal | undefined): Promise<string> {
    return (await this.hash(signal)).digest('hex');
  }

  /** What follows the bytes held, if their hash shows them to be this file's; otherwise all of it. */
  async after(
    { offset = 0, sha256 }: Partial<Held>,
    signal?: AbortSignal,
  ): Promise<Remainder & { hash: Hash }> {
    if (offset > 0 && offset <= (this.size ?? 0)) {
      const hash = await this.hash(signal, offset);
      if (hash.copy().digest('hex') === sha256) return { offset, hash, chunks: this.from(offset) };
    }
    return { offset: 0, hash: createHash('sha256'), chunks: this.from(0) };
  }

  /** Each block is good until the next is asked for. */
  from(offset: number): AsyncGenerator<Uint8Array> {
    this.#reading = this.#blocks(offset);
    return this.#reading;
  }

  /** A file that changes while it is read would arrive as a mix of two, with a matching digest. */
  async checkUnchanged(): Promise<void> {
    const { size, mtimeMs } = await fstat(this.fd);
    if (size === this.opened.size && mtimeMs === this.opened.mtimeMs) return;
    throw new MuxlineError(
      'CANCELED',
      `"${this.label}" changed while it was being sent. Try again`,
    );
  }

  async *#blocks(offset: number): AsyncGenerator<Uint8Array> {
    yield* readBlocks(this.fd, offset, this.size ?? Infinity);
    await this.checkUnchanged();
  }

  /** The files of /proc claim to be empty, and those of /sys to fill a page. Neither takes up a block. */
  async #checkSize(): Promise<void> {
    const { size } = this.opened;
    const found = await read(this.fd, Buffer.alloc(2), Math.max(0, size - 1));
    if (found !== Math.min(size, 1)) this.size = undefined;
  }
}
