// Bytes in, however they are cut up; whole frames out. Only PROTOCOL_ERROR is ever thrown.
// A stream's bytes are not copied together: its frame carries views of the reads that they came in.
import { type ByteOps, copyOf, NO_BYTES } from '../base/byte-ops.js';
import { ChunkQueue, GrowingBytes } from '../base/chunk-queue.js';
import { protocolError } from '../base/errors.js';
import { MAX_EMPTY_FRAMES, MAX_HEADER_BYTES } from '../base/limits.js';
import { END_SEQUENCE, findEndSequence, unfinishedEndSequence } from './end-sequence.js';
import { type Framing, HAS_PAYLOAD, type IncomingFrame, TYPE } from './frames.js';
import { Cursor, HeaderReader } from './header-reader.js';

/** `size` is what the frame took on the wire, with the parts that came before it. */
export type FrameListener = (frame: IncomingFrame, size: number) => void;

export class FrameReader {
  readonly #headers: HeaderReader;
  readonly #cursor = new Cursor();
  /** The start of a frame, while its header has not all arrived. */
  readonly #unfinished: GrowingBytes;
  /** A frame whose payload goes on in the next read. */
  #open: { type: number; header: Uint8Array } | undefined;
  /** With length framing, how much of the payload is to come. */
  #left = 0;
  /** Otherwise, how much of an end sequence the last read ended in. */
  #matched = 0;
  /** The payload so far, from earlier reads and from `part` frames. */
  readonly #earlier: ChunkQueue;
  /** How much of that is from `part` frames that are whole. */
  #partBytes = 0;
  /** What has arrived since the last frame that counts. */
  #size = 0;
  #emptyFrames = 0;
  readonly #framing: Framing;
  readonly #maxFrameBytes: number;
  readonly #ops: ByteOps;
  readonly #onFrame: FrameListener;

  constructor(framing: Framing, maxFrameBytes: number, ops: ByteOps, onFrame: FrameListener) {
    this.#framing = framing;
    this.#maxFrameBytes = maxFrameBytes;
    this.#ops = ops;
    this.#onFrame = onFrame;
    this.#headers = new HeaderReader(ops);
    this.#unfinished = new GrowingBytes(ops);
    this.#earlier = new ChunkQueue(ops);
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

  /** Returns how many bytes it has used. */
  #readFrames(bytes: Uint8Array): number {
    const cursor = this.#cursor;
    this.#ops.share?.(bytes);
    cursor.bytes = bytes;
    cursor.at = 0;
    cursor.end = bytes.length;
    if (this.#open) this.#continueFrame(this.#open, cursor);
    let used = cursor.at;
    while (used < bytes.length && this.#readFrame(cursor)) used = cursor.at;
    cursor.bytes = NO_BYTES;
    return used;
  }

  /** False if the bytes end before the payload starts. */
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
    if (first & HAS_PAYLOAD && this.#framing === 'length') {
      this.#left = cursor.tryUint();
      if (this.#left < 0) return false;
      this.#checkRoom(this.#left);
    }
    const type = first & ~HAS_PAYLOAD;
    const payload = first & HAS_PAYLOAD ? this.#readPayload(cursor) : NO_BYTES;
    this.#size += cursor.at - start;
    if (payload) this.#finish(type, bytes, headerStart, headerEnd, payload);
    else this.#open = { type, header: copyOf(this.#ops, bytes.subarray(headerStart, headerEnd)) };
    return true;
  }

  #continueFrame({ type, header }: { type: number; header: Uint8Array }, cursor: Cursor): void {
    const payload = this.#readPayload(cursor);
    this.#size += cursor.at;
    if (!payload) return;
    this.#open = undefined;
    this.#finish(type, header, 0, header.length, payload);
  }

  /** The payload's last piece. If it does not end in this read, what there is of it is kept. */
  #readPayload(cursor: Cursor): Uint8Array | undefined {
    const { bytes, at: start, end } = cursor;
    if (this.#framing === 'length') {
      cursor.at = Math.min(start + this.#left, end);
      this.#left -= cursor.at - start;
      if (this.#left === 0) return bytes.subarray(start, cursor.at);
      this.#earlier.push(bytes.subarray(start, end));
      return undefined;
    }
    if (this.#matched > 0) {
      const held = this.#matched;
      while (cursor.at < end && bytes[cursor.at] === END_SEQUENCE[this.#matched]) {
        cursor.at++;
        this.#matched++;
      }
      if (this.#matched < END_SEQUENCE.length && cursor.at === end) return undefined;
      const whole = this.#matched === END_SEQUENCE.length;
      this.#matched = 0;
      if (whole) return NO_BYTES;
      // It was payload after all. The sequence cannot overlap itself, so none starts within it.
      this.#earlier.push(END_SEQUENCE.subarray(0, held));
    }
    const found = findEndSequence(bytes, start, end);
    if (found >= 0) {
      this.#checkRoom(found - start);
      cursor.at = found + END_SEQUENCE.length;
      return bytes.subarray(start, found);
    }
    cursor.at = end;
    this.#matched = unfinishedEndSequence(bytes, start, end);
    this.#checkRoom(end - this.#matched - start);
    this.#earlier.push(bytes.subarray(start, end - this.#matched));
    return undefined;
  }

  #finish(type: number, bytes: Uint8Array, start: number, end: number, last: Uint8Array): void {
    const earlier = this.#earlier;
    if (type === TYPE.part) {
      earlier.push(last);
      if (earlier.length === this.#partBytes) throw protocolError('a part frame is empty');
      this.#partBytes = earlier.length;
      return;
    }
    const empty = earlier.length + last.length === 0;
    let payload = last;
    if (earlier.length > 0 && type !== TYPE.data) {
      earlier.push(last);
      payload = earlier.join();
    }
    const frame = this.#headers.read(type, bytes, start, end, payload);
    if (earlier.length > 0 && frame.type === 'data') frame.earlier = earlier.takeAll();
    const idle = type === TYPE.data ? empty : frame.type === 'unknown';
    this.#emptyFrames = idle ? this.#emptyFrames + 1 : 0;
    if (this.#emptyFrames > MAX_EMPTY_FRAMES) {
      throw protocolError(`more than ${MAX_EMPTY_FRAMES} frames in a row carry nothing`);
    }
    const size = this.#size;
    this.#size = this.#partBytes = 0;
    this.#onFrame(frame, size);
  }

  #checkRoom(bytes: number): void {
    if (this.#earlier.length + bytes <= this.#maxFrameBytes) return;
    throw protocolError(`a frame is larger than maxFrameBytes (${this.#maxFrameBytes})`);
  }
}
