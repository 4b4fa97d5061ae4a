// Content-defined chunks, after FastCDC (Xia and others, 2016). A cut depends on the bytes just before it,
// so two versions of a file are cut alike wherever they agree, also after an insertion.
import { createHash } from 'node:crypto';
import { read } from '../descriptors.js';

/** A chunk in a signature: its size in 4 bytes, and the start of its SHA-256. */
export const RECORD_BYTES = 16;
const KEY_BYTES = 12;
/** Of one signature, and of all that a sender holds at once. They cover about 200 GB. */
export const MAX_CHUNKS = 2 ** 18;

const [SMALLEST_LEAST, LARGEST_LEAST] = [2 ** 10, 2 ** 19];
const LONGEST_PER_LEAST = 4;
const READ_BYTES = 512 * 1024;

let gears: Int32Array | undefined;

/** The shortest chunk for a file of this size. Near its square root, a signature and an edit cost alike. */
export function leastFor(size: number): number {
  const least = 2 ** Math.round(Math.log2(size) / 2);
  return Math.min(Math.max(least, SMALLEST_LEAST), LARGEST_LEAST);
}

export function isLeast(least: number): boolean {
  return least === leastFor(least * least);
}

export function mostChunks(size: number, least: number): number {
  return Math.min(Math.ceil(size / least), MAX_CHUNKS);
}

/** Two chunks with one key would fail the whole file's check, and it would be sent in full. */
export function keyOf(chunk: Uint8Array): string {
  return createHash('sha256').update(chunk).digest('binary').slice(0, KEY_BYTES);
}

export function recordOf(chunk: Uint8Array): Buffer {
  const record = Buffer.allocUnsafe(RECORD_BYTES);
  record.write(keyOf(chunk), record.writeUInt32BE(chunk.length), 'binary');
  return record;
}

/** A window that moves through a file, and always holds the next whole chunk. */
export class Chunker {
  readonly bytes: Buffer;
  /** Where the next chunk starts in `bytes`, and where what has been read ends. */
  at = 0;
  end = 0;
  #position: number;
  readonly #longest: number;

  constructor(
    private readonly fd: number,
    from: number,
    private to: number,
    private readonly least: number,
  ) {
    this.#position = from;
    this.#longest = LONGEST_PER_LEAST * least;
    this.bytes = Buffer.allocUnsafeSlow(Math.min(2 * this.#longest + READ_BYTES, to - from));
  }

  /** Whether the next chunk can be found without `refill`. */
  get ready(): boolean {
    return this.end - this.at >= (this.#position < this.to ? this.#longest : 1);
  }

  /** Overwrites what lies before `at`. False at the end of the file. */
  async refill(): Promise<boolean> {
    this.end = this.bytes.copy(this.bytes, 0, this.at, this.end);
    this.at = 0;
    while (this.#position < this.to && this.end < this.bytes.length) {
      const room = this.bytes.subarray(this.end, this.end + this.to - this.#position);
      const count = await read(this.fd, room, this.#position);
      if (count === 0) this.to = this.#position;
      this.#position += count;
      this.end += count;
    }
    return this.end > 0;
  }

  /** The chunk at `at`, or as much as there is of one of this size. */
  peek(size = this.#cut()): Buffer {
    return this.bytes.subarray(this.at, Math.min(this.at + size, this.end));
  }

  /** Only the last third of a chunk is looked at, on average. */
  #cut(): number {
    gears ??= Int32Array.from({ length: 256 }, (_, byte) =>
      createHash('sha256').update(Uint8Array.of(byte)).digest().readInt32BE(),
    );
    const [bytes, table] = [this.bytes, gears];
    const stop = Math.min(this.at + this.#longest, this.end);
    const shift = 33 - Math.log2(this.least);
    let at = Math.min(this.at + this.least, stop);
    for (let hash = 0; at < stop; ) {
      hash = ((hash << 1) + (table[bytes[at++] as number] as number)) | 0;
      if (hash >>> shift === 0) break;
    }
    return at - this.at;
  }
}

/** The receiver's old file, as the sender knows it from the signature so far. */
export class Signature {
  /** Where each chunk starts, and last where they end. */
  readonly starts = [0];
  readonly #indexes = new Map<string, number>();
  readonly #keys: string[] = [];

  get coveredBytes(): number {
    return this.starts.at(-1) as number;
  }

  get chunks(): number {
    return this.#keys.length;
  }

  add(records: Buffer): void {
    for (let at = 0; at + RECORD_BYTES <= records.length; at += RECORD_BYTES) {
      const key = records.toString('binary', at + RECORD_BYTES - KEY_BYTES, at + RECORD_BYTES);
      if (!this.#indexes.has(key)) this.#indexes.set(key, this.chunks);
      this.#keys.push(key);
      this.starts.push(this.coveredBytes + records.readUInt32BE(at));
    }
  }

  /**
   * Takes the chunker's next chunk, and returns its index here if it has one. It is most often the one
   * that is `expected`, and trying that first saves looking for the cut.
   */
  match(chunker: Chunker, expected: number | undefined): number | undefined {
    if (expected !== undefined && expected < this.chunks) {
      const size = (this.starts[expected + 1] as number) - (this.starts[expected] as number);
      const chunk = chunker.peek(size);
      if (size > 0 && chunk.length === size && keyOf(chunk) === this.#keys[expected]) {
        chunker.at += size;
        return expected;
      }
    }
    const chunk = chunker.peek();
    chunker.at += chunk.length;
    return this.#indexes.get(keyOf(chunk));
  }
}
