// Bytes in, however they are cut up; whole frames out. Only PROTOCOL_ERROR is ever thrown.
// A frame that lies within one read is never copied: its payload is a view of that read.
import { type ByteOps, NO_BYTES } from './byte-ops.js';
import { END_SEQUENCE, findEndSequence } from './end-sequence.js';
import { protocolError } from './errors.js';
import { type Framing, HAS_PAYLOAD, type IncomingFrame, TYPE } from './frames.js';
import { GrowingBytes } from './growing-bytes.js';
import { Cursor, HeaderReader } from './header-reader.js';
import { MAX_EMPTY_FRAMES, MAX_HEADER_BYTES } from './limits.js';

/** `size` is what the frame took on the wire, with the parts that came before it. */
export type FrameListener = (frame: IncomingFrame, size: number) => void;

export class FrameReader {
  readonly #headers: HeaderReader;
  readonly #cursor = new Cursor();
  /** The start of a frame whose end has not arrived. */
  readonly #unfinished: GrowingBytes;
  /** How much of that frame's payload is known to start no end sequence. */
  #scanned = 0;
  /** Payloads of `part` frames, which go in front of the next frame's. */
  readonly #parts: GrowingBytes;
  #partsSize = 0;
  #emptyFrames = 0;

  constructor(
    private readonly framing: Framing,
    private readonly maxFrameBytes: number,
    ops: ByteOps,
    private readonly onFrame: FrameListener,
  ) {
    this.#headers = new HeaderReader(ops);
    this.#unfinished = new GrowingBytes(ops);
    this.#parts = new GrowingBytes(ops);
  }

  push(chunk: Uint8Array): void {
    const unfinished = this.#unfinished;
    if (unfinished.length === 0) {
      const used = this.#readFrames(chunk);
      if (used < chunk.length) unfinished.append(chunk.subarray(used));
    } else {
      unfinished.append(chunk);
      unfinished.drop(this.#readFrames(unfinished.bytes));
    }
  }

  /** Returns how many bytes made up whole frames. */
  #readFrames(bytes: Uint8Array): number {
    const cursor = this.#cursor;
    cursor.bytes = bytes;
    cursor.at = 0;
    cursor.end = bytes.length;
    let used = 0;
    while (used < bytes.length && this.#readFrame(cursor)) used = cursor.at;
    cursor.bytes = NO_BYTES;
    return used;
  }

  #readFrame(cursor: Cursor): boolean {
    const { bytes, at: start } = cursor;
    const first = bytes[cursor.at++] as number;
    const headerSize = cursor.tryUint();
    if (headerSize > MAX_HEADER_BYTES) {
      throw protocolError(`a frame header is larger than ${MAX_HEADER_BYTES} bytes`);
    }
    const headerStart = cursor.at;
    const headerEnd = headerStart + headerSize;
    if (headerSize < 0 || headerEnd > cursor.end) return false;
    cursor.at = headerEnd;
    let payload = first & HAS_PAYLOAD ? this.#readPayload(cursor) : NO_BYTES;
    if (!payload) return false;

    const type = first & ~HAS_PAYLOAD;
    const size = this.#partsSize + cursor.at - start;
    if (type === TYPE.part) {
      if (payload.length === 0) throw protocolError('a part frame is empty');
      this.#parts.append(payload);
      this.#partsSize = size;
      return true;
    }
    if (this.#partsSize > 0) {
      this.#parts.append(payload);
      payload = this.#parts.take();
      this.#partsSize = 0;
    }
    const frame = this.#headers.read(type, bytes, headerStart, headerEnd, payload);
    const empty = type === TYPE.data ? payload.length === 0 : frame.type === 'unknown';
    this.#emptyFrames = empty ? this.#emptyFrames + 1 : 0;
    if (this.#emptyFrames > MAX_EMPTY_FRAMES) {
      throw protocolError(`more than ${MAX_EMPTY_FRAMES} frames in a row carry nothing`);
    }
    this.onFrame(frame, size);
    return true;
  }

  #readPayload(cursor: Cursor): Uint8Array | undefined {
    const room = this.maxFrameBytes - this.#parts.length;
    if (this.framing === 'length') {
      const size = cursor.tryUint();
      if (size > room) throw this.#tooLarge();
      if (size < 0 || cursor.at + size > cursor.end) return undefined;
      cursor.at += size;
      return cursor.bytes.subarray(cursor.at - size, cursor.at);
    }
    const start = cursor.at;
    const latestEnd = start + room + END_SEQUENCE.length;
    const end = findEndSequence(
      cursor.bytes,
      start + this.#scanned,
      Math.min(cursor.end, latestEnd),
    );
    if (end < 0) {
      if (cursor.end >= latestEnd) throw this.#tooLarge();
      this.#scanned = Math.max(0, cursor.end - start - END_SEQUENCE.length + 1);
      return undefined;
    }
    this.#scanned = 0;
    cursor.at = end + END_SEQUENCE.length;
    return cursor.bytes.subarray(start, end);
  }

  #tooLarge(): Error {
    return protocolError(`a frame is larger than maxFrameBytes (${this.maxFrameBytes})`);
  }
}
