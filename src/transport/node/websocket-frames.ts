// RFC 6455's frames, for a socket whose messages are one stream of bytes. Their boundaries mean
// nothing to us, so each read is unmasked in place and passed on, and no message is copied together.
import { isUtf8 } from 'node:buffer';
import { MAX_WEBSOCKET_MESSAGE_BYTES } from '../../base/limits.js';
import type { Role } from '../../session/settings.js';
import { applyMask, drawMask, MASK_BYTES } from './masking.js';

/** Two bytes, a 64-bit length and a mask. */
export const LONGEST_HEADER = 14;
export const [MALFORMED, TOO_LARGE] = [1002, 1009];

const [FINAL, RESERVED, CONTROL, MASKED] = [0x80, 0x70, 0x08, 0x80];
const OPCODE = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 };
const LONGEST_SHORT = 125;
const [LENGTH_16, LENGTH_64] = [126, 127];
/** What a close without a code counts as. */
const NO_CODE = 1005;

const outgoingMask = new Uint8Array(MASK_BYTES);

/**
 * Makes a binary message of `buffer` from `start` on, in place, and returns where its header starts.
 * There must be room for that. A client's mask is the four bytes before `start`.
 */
export function frameInPlace(buffer: Buffer, start: number, role: Role): number {
  const size = buffer.length - start;
  let at = start;
  if (role === 'client') {
    drawMask(outgoingMask);
    at -= MASK_BYTES;
    buffer.set(outgoingMask, at);
    applyMask(buffer.subarray(start), outgoingMask, 0);
  }
  let length = size;
  if (size > 0xffff) {
    at -= 8;
    buffer.writeUInt32BE(size, buffer.writeUInt32BE(0, at));
    length = LENGTH_64;
  } else if (size > LONGEST_SHORT) {
    at -= 2;
    buffer.writeUInt16BE(size, at);
    length = LENGTH_16;
  }
  buffer[--at] = role === 'client' ? MASKED | length : length;
  buffer[--at] = FINAL | OPCODE.binary;
  return at;
}

export interface WebSocketListener {
  /** The next bytes of a message. Text counts as its bytes, and is not checked to be UTF-8. */
  data(bytes: Uint8Array): void;
  ping(payload: Uint8Array): void;
  /** Nothing comes after this, or after `broken`. */
  close(code: number): void;
  /** `code` is the one to close with. */
  broken(code: number, why: string): void;
}

export class WebSocketReader {
  readonly #header = new Uint8Array(LONGEST_HEADER);
  readonly #mask = new Uint8Array(MASK_BYTES);
  /** How much of the next header has come, and how long it is known to be. */
  #headerBytes = 0;
  #headerSize = 2;
  /** The payload that is being read, and how much of it has come. */
  #size = 0;
  #read = 0;
  /** Where that is gathered, if it is a control frame's. */
  #control: Uint8Array | undefined;
  /** The size so far of a message whose last frame is to come. */
  #messageBytes: number | undefined;
  #over = false;

  constructor(
    private readonly role: Role,
    private readonly listener: WebSocketListener,
  ) {}

  /** It may change the bytes, and the listener may keep views of them. */
  push(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length && !this.#over; ) {
      if (this.#read < this.#size) {
        const size = Math.min(this.#size - this.#read, chunk.length - at);
        this.#take(size === chunk.length ? chunk : chunk.subarray(at, at + size));
        at += size;
      } else {
        this.#header[this.#headerBytes++] = chunk[at++] as number;
        if (this.#headerBytes === 2) this.#checkStart();
        if (this.#headerBytes === this.#headerSize && !this.#over) this.#begin();
      }
    }
  }

  #checkStart(): void {
    const [first, second] = [this.#header[0] as number, this.#header[1] as number];
    const [opcode, length, masked] = [first & 0x0f, second & 0x7f, (second & MASKED) !== 0];
    const extended = length === LENGTH_64 ? 8 : length === LENGTH_16 ? 2 : 0;
    this.#headerSize = 2 + extended + (masked ? MASK_BYTES : 0);
    let fault: string | undefined;
    if (first & RESERVED) fault = 'a reserved bit is set';
    else if ((opcode & ~CONTROL) > OPCODE.binary) fault = `opcode ${opcode} is unknown`;
    else if (masked !== (this.role === 'server')) fault = `it is ${masked ? '' : 'not '}masked`;
    else if (opcode & CONTROL) {
      if (!(first & FINAL) || length > LONGEST_SHORT || (opcode === OPCODE.close && length === 1))
        fault = 'it is no control frame, though it has the opcode of one';
    } else if ((opcode === OPCODE.continuation) !== (this.#messageBytes !== undefined)) {
      fault = 'its place in a message is wrong';
    }
    if (fault) this.#fail(MALFORMED, `a WebSocket frame is malformed: ${fault}`);
  }

  #begin(): void {
    const header = this.#header;
    const maskAt = this.#headerSize - (this.role === 'server' ? MASK_BYTES : 0);
    let size = maskAt === 2 ? (header[1] as number) & 0x7f : 0;
    for (let at = 2; at < maskAt; at++) size = 256 * size + (header[at] as number);
    for (let at = maskAt; at < this.#headerSize; at++)
      this.#mask[at - maskAt] = header[at] as number;
    this.#size = size;
    this.#read = this.#headerBytes = 0;
    if ((header[0] as number) & CONTROL) {
      this.#control = new Uint8Array(size);
      if (size === 0) this.#obey(this.#control);
      return;
    }
    const total = (this.#messageBytes ?? 0) + size;
    this.#messageBytes = (header[0] as number) & FINAL ? undefined : total;
    if (total > MAX_WEBSOCKET_MESSAGE_BYTES)
      this.#fail(TOO_LARGE, `a WebSocket payload size is over ${MAX_WEBSOCKET_MESSAGE_BYTES}`);
  }

  #take(bytes: Uint8Array): void {
    const control = this.#control;
    if (this.role === 'server') applyMask(bytes, this.#mask, this.#read);
    control?.set(bytes, this.#read);
    this.#read += bytes.length;
    if (!control) this.listener.data(bytes);
    else if (this.#read === this.#size) this.#obey(control);
  }

  #obey(payload: Uint8Array): void {
    const opcode = (this.#header[0] as number) & 0x0f;
    this.#control = undefined;
    if (opcode === OPCODE.ping) this.listener.ping(payload);
    if (opcode !== OPCODE.close) return;
    const [high, low = 0] = payload;
    const code = high === undefined ? NO_CODE : 256 * high + low;
    if (high !== undefined && !(isCloseCode(code) && isUtf8(payload.subarray(2)))) {
      this.#fail(MALFORMED, "a WebSocket's close has no valid code and reason");
      return;
    }
    this.#over = true;
    this.listener.close(code);
  }

  #fail(code: number, why: string): void {
    this.#over = true;
    this.listener.broken(code, why);
  }
}

/** Whether it may be sent. */
export function isCloseCode(code: number): boolean {
  return code >= 3000 ? code < 5000 : code >= 1000 && code <= 1014 && (code < 1004 || code > 1006);
}
