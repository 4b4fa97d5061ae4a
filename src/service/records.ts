// Requests and publications travel as records, many to a message, so that one costs a few bytes
// and no frame, result or promise of the dispatcher's. docs/protocol.md gives the bytes.
import { type ByteOps, NO_BYTES, viewOf } from '../base/byte-ops.js';
import type { Clock } from '../base/clock.js';
import { invalidArgument } from '../base/errors.js';
import { MAX_PAYLOAD_META_BYTES } from '../base/limits.js';
import { checkDepth, parseJson } from './fields.js';

/** Kind, id, and the sizes of the header, the meta and the payload. */
export const RECORD_PREFIX_BYTES = 13;
/** In place of a header's size: the same as in the record before. */
const SAME_HEADER = 0xffff;
const SMALLEST_BUFFER = 256;
const LARGEST_GUESS = 16 * 1024;

export type Bytes = Uint8Array | string;

export function sizeOf(ops: ByteOps, bytes: Bytes): number {
  return typeof bytes === 'string' && bytes !== '' ? ops.byteLength(bytes) : bytes.length;
}

export class RecordWriter {
  length = 0;
  #bytes = NO_BYTES;
  #header = '';
  /** The next batch is likely to be as long as the last. */
  #guess = SMALLEST_BUFFER;

  constructor(private readonly ops: ByteOps) {}

  /** `header` and `meta` are JSON or empty. With a `payloadSize` and no payload, that is to follow. */
  add(
    kind: number,
    id: number,
    header: string,
    meta: string,
    payload: Bytes,
    payloadSize: number,
  ): void {
    const { ops } = this;
    const same = header !== '' && header === this.#header;
    const headerSize = same ? 0 : sizeOf(ops, header);
    const metaSize = sizeOf(ops, meta);
    const size =
      RECORD_PREFIX_BYTES + headerSize + metaSize + (payload.length > 0 ? payloadSize : 0);
    const bytes = this.#reserve(size);
    let at = this.length;
    bytes[at] = kind;
    setUint(bytes, at + 1, 4, id);
    setUint(bytes, at + 5, 2, same ? SAME_HEADER : headerSize);
    setUint(bytes, at + 7, 2, metaSize);
    setUint(bytes, at + 9, 4, payloadSize);
    at += RECORD_PREFIX_BYTES;
    if (headerSize > 0) at += ops.encodeInto(header, bytes, at);
    if (metaSize > 0) at += ops.encodeInto(meta, bytes, at);
    if (typeof payload !== 'string') bytes.set(payload, at);
    else if (payload !== '') ops.encodeInto(payload, bytes, at);
    this.#header = header;
    this.length += size;
  }

  take(): Uint8Array {
    const batch = this.#bytes.subarray(0, this.length);
    this.#guess = Math.min(Math.max(this.length, SMALLEST_BUFFER), LARGEST_GUESS);
    this.#bytes = NO_BYTES;
    this.#header = '';
    this.length = 0;
    return batch;
  }

  #reserve(size: number): Uint8Array {
    const old = this.#bytes;
    if (this.length + size <= old.length) return old;
    this.#bytes = this.ops.alloc(Math.max(2 * this.length + size, this.#guess));
    if (this.length > 0) this.#bytes.set(old.subarray(0, this.length));
    return this.#bytes;
  }
}

/** The sizes of what follows a record's prefix. */
export function sizesIn(prefix: Uint8Array): { text: number; payload: number } {
  const view = viewOf(prefix);
  return { text: view.getUint16(5) + view.getUint16(7), payload: view.getUint32(9) };
}

/** For each check, the last header that passed it. A connection's headers are mostly the same. */
export type HeaderCache = Map<unknown, { text: string; value: unknown }>;

/** Steps through a batch. Its fields are those of the current record. */
export class RecordReader {
  kind = 0;
  id = 0;
  meta = '';
  /** Where the record, and its payload, start and end. */
  start = 0;
  end = 0;
  #payloadStart = 0;
  #header = '';
  #checkedBy: unknown;
  #checked: unknown;

  constructor(
    private readonly ops: ByteOps,
    private readonly batch: Uint8Array,
    private readonly cache?: HeaderCache,
  ) {}

  get payload(): Uint8Array {
    return this.batch.subarray(this.#payloadStart, this.end);
  }

  next(): boolean {
    const { batch, end: start } = this;
    if (start === batch.length) return false;
    const headerAt = start + RECORD_PREFIX_BYTES;
    const stated = getUint(batch, start + 5, 2);
    const metaAt = headerAt + (stated === SAME_HEADER ? 0 : stated);
    const payloadAt = metaAt + getUint(batch, start + 7, 2);
    const end = payloadAt + getUint(batch, start + 9, 4);
    // A prefix that is cut short gives NaN.
    if (!(end <= batch.length)) throw invalidArgument('A record is cut short');
    if (payloadAt - metaAt > MAX_PAYLOAD_META_BYTES) throw invalidArgument('A meta is too long');
    if (stated !== SAME_HEADER) {
      this.#header = this.#text(headerAt, metaAt);
      this.#checkedBy = undefined;
    }
    if (start === 0 && end < batch.length) this.ops.share?.(batch);
    this.kind = batch[start] as number;
    this.id = getUint(batch, start + 1, 4);
    this.meta = this.#text(metaAt, payloadAt);
    this.start = start;
    this.#payloadStart = payloadAt;
    this.end = end;
    return true;
  }

  /** A header that repeats is parsed and checked once. */
  header<Header>(check: (value: unknown) => Header): Header {
    if (this.#checkedBy !== check) {
      const text = this.#header;
      const known = this.cache?.get(check);
      const value =
        known?.text === text ? known.value : check(parseJson(text, "A record's header"));
      if (value !== known?.value) this.cache?.set(check, { text, value });
      this.#checked = value;
      this.#checkedBy = check;
    }
    return this.#checked as Header;
  }

  parsedMeta(): unknown {
    return this.meta === '' ? undefined : parseJson(checkDepth(this.meta), 'A meta');
  }

  #text(start: number, end: number): string {
    if (start === end) return '';
    const text = this.ops.decode(this.batch, start, end);
    // It would grow when it is passed on, and the next reader would be the one to refuse it.
    if (!text.includes('\ufffd') || this.ops.byteLength(text) === end - start) return text;
    throw invalidArgument("A record's header or meta is not UTF-8");
  }
}

function setUint(bytes: Uint8Array, at: number, size: number, value: number): void {
  for (let index = 0; index < size; index++) bytes[at + index] = value >>> (8 * (size - 1 - index));
}

function getUint(bytes: Uint8Array, at: number, size: number): number {
  let value = 0;
  for (let index = 0; index < size; index++) value = 256 * value + (bytes[at + index] as number);
  return value;
}

/** Gathers one tick's records into batches. */
export class Batcher {
  readonly #writer: RecordWriter;
  #queued = false;

  constructor(
    private readonly platform: { clock: Clock; ops: ByteOps },
    /** A record that is larger makes a batch of its own. */
    private readonly batchBytes: number,
    private readonly send: (batch: Uint8Array) => void,
  ) {
    this.#writer = new RecordWriter(platform.ops);
  }

  add(kind: number, id: number, header = '', meta = '', payload: Bytes = ''): void {
    const writer = this.#writer;
    const size = sizeOf(this.platform.ops, payload);
    if (writer.length + size + meta.length > this.batchBytes) this.flush();
    writer.add(kind, id, header, meta, payload, size);
    if (writer.length >= this.batchBytes) {
      this.flush();
    } else if (!this.#queued) {
      this.#queued = true;
      this.platform.clock.afterTick(() => {
        this.#queued = false;
        this.flush();
      });
    }
  }

  flush(): void {
    if (this.#writer.length > 0) this.send(this.#writer.take());
  }

  discard(): void {
    this.#writer.take();
  }
}
