// A whole header in, a frame out. Bytes after the known fields belong to later releases.
import { type ByteOps, NO_BYTES } from '../base/byte-ops.js';
import { protocolError } from '../base/errors.js';
import { MAX_META_BYTES, MAX_NAME_BYTES, SMALL_MESSAGE_BYTES } from '../base/limits.js';
import { type IncomingFrame, PRIORITIES, STREAM_KINDS, TYPE } from './frames.js';

/** A position in bytes from which variable-length numbers are read. */
export class Cursor {
  bytes = NO_BYTES;
  at = 0;
  end = 0;

  /** The next number, or -1 if the bytes end first. */
  tryUint(): number {
    let value = 0;
    for (let scale = 1; this.at < this.end; scale *= 0x80) {
      const byte = this.bytes[this.at++] as number;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80 && value <= Number.MAX_SAFE_INTEGER) return value;
      if (scale === 2 ** 49) throw protocolError('a number is larger than 2^53 - 1');
    }
    return -1;
  }
}

export class HeaderReader {
  readonly #cursor = new Cursor();
  #lastName = '';
  readonly #ops: ByteOps;

  constructor(ops: ByteOps) {
    this.#ops = ops;
  }

  read(
    type: number,
    bytes: Uint8Array,
    start: number,
    end: number,
    payload: Uint8Array,
  ): IncomingFrame {
    const cursor = this.#cursor;
    cursor.bytes = bytes;
    cursor.at = start;
    cursor.end = end;
    const frame = this.#frame(type, payload);
    cursor.bytes = NO_BYTES;
    return frame;
  }

  #frame(type: number, payload: Uint8Array): IncomingFrame {
    switch (type) {
      case TYPE.ack:
        return { type: 'ack', received: this.#uint(), timeUs: this.#uint(), delayUs: this.#uint() };
      case TYPE.message:
        if (payload.length > SMALL_MESSAGE_BYTES) {
          throw protocolError(`a message frame holds more than ${SMALL_MESSAGE_BYTES} bytes`);
        }
        return {
          type: 'message',
          id: this.#uint(),
          name: this.#name(),
          meta: this.#meta(),
          payload,
        };
      case TYPE.open:
        return this.#open();
      case TYPE.data:
        return { type: 'data', id: this.#uint(), payload };
      case TYPE.end:
        return { type: 'end', id: this.#uint() };
      case TYPE.credit:
        return { type: 'credit', id: this.#uint(), bytes: this.#uint() };
      case TYPE.want:
        return { type: 'want', id: this.#uint(), window: this.#uint(), returned: this.#uint() };
      case TYPE.done:
        return { type: 'done', id: this.#uint(), count: this.#uint() };
      case TYPE.fail:
        return { type: 'fail', id: this.#uint(), code: this.#text(), message: this.#text() };
      case TYPE.cancel:
        return { type: 'cancel', id: this.#uint(), code: this.#text(), message: this.#text() };
      case TYPE.ping:
        return { type: 'ping' };
      case TYPE.closing:
        return { type: 'closing' };
      case TYPE.goodbye:
        return { type: 'goodbye', code: this.#text(), message: this.#text() };
      default:
        return { type: 'unknown' };
    }
  }

  #open(): IncomingFrame {
    const id = this.#uint();
    const name = this.#name();
    const meta = this.#meta();
    const kind = STREAM_KINDS[this.#uint()];
    if (!kind) throw protocolError('a stream is of an unknown kind');
    const priority = PRIORITIES[this.#uint()] ?? 'normal';
    const size = this.#uint() - 1;
    return { type: 'open', id, name, meta, kind, priority, size: size < 0 ? undefined : size };
  }

  #uint(): number {
    const value = this.#cursor.tryUint();
    if (value < 0) throw protocolError('a header ends before its fields do');
    return value;
  }

  #textSize(what: string, limit: number): number {
    const size = this.#uint();
    if (size > limit) throw protocolError(`${what} is longer than ${limit} bytes`);
    if (size > this.#cursor.end - this.#cursor.at) throw protocolError(`a header ends in ${what}`);
    return size;
  }

  #text(size = this.#textSize('a reason', MAX_META_BYTES)): string {
    if (size === 0) return '';
    const cursor = this.#cursor;
    cursor.at += size;
    return this.#ops.decode(cursor.bytes, cursor.at - size, cursor.at);
  }

  #meta(): string {
    return this.#text(this.#textSize('metadata', MAX_META_BYTES));
  }

  /** Messages come in runs to one handler, and comparing is much cheaper than decoding. */
  #name(): string {
    const size = this.#textSize('a handler name', MAX_NAME_BYTES);
    const { bytes, at } = this.#cursor;
    const last = this.#lastName;
    let same = size === last.length;
    for (let index = 0; same && index < size; index++) {
      const code = last.charCodeAt(index);
      same = code < 0x80 && code === bytes[at + index];
    }
    if (same) this.#cursor.at += size;
    else this.#lastName = this.#text(size);
    return this.#lastName;
  }
}
