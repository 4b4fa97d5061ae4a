// A frame is a 4-byte id, a signed 32-bit little-endian length, and the payload.

import type { ByteOps } from '../../base/byte-ops.js';
import { GrowingBytes } from '../../base/chunk-queue.js';
import { MuxlineError } from '../../base/errors.js';
import { MISSION_CONTROL_FRAME_BYTES } from '../../base/limits.js';

const HEAD_BYTES = 8;

export interface Frame {
  id: string;
  payload: Buffer;
}

export function encodeFrame(id: string, payload: Uint8Array | string): Buffer {
  const bytes = typeof payload === 'string' ? Buffer.from(payload) : payload;
  const head = Buffer.alloc(HEAD_BYTES);
  head.write(id, 'latin1');
  head.writeInt32LE(bytes.length, 4);
  return Buffer.concat([head, bytes]);
}

export class FrameSplitter {
  readonly #unread: GrowingBytes;

  constructor(ops: ByteOps) {
    this.#unread = new GrowingBytes(ops);
  }

  push(chunk: Uint8Array): void {
    this.#unread.append(chunk);
  }

  /** Undefined until a whole frame is there. Throws as soon as a length is seen to be impossible. */
  next(): Frame | undefined {
    const { buffer, byteOffset, length } = this.#unread.bytes;
    if (length < HEAD_BYTES) return undefined;
    const bytes = Buffer.from(buffer, byteOffset, length);
    const size = bytes.readInt32LE(4);
    if (size < 0 || size > MISSION_CONTROL_FRAME_BYTES) {
      const why = `A frame's length is ${size}, and must be from 0 to ${MISSION_CONTROL_FRAME_BYTES}`;
      throw new MuxlineError('PROTOCOL_ERROR', why);
    }
    if (length < HEAD_BYTES + size) return undefined;
    this.#unread.drop(HEAD_BYTES + size);
    return {
      id: bytes.toString('latin1', 0, 4),
      payload: bytes.subarray(HEAD_BYTES, HEAD_BYTES + size),
    };
  }
}
