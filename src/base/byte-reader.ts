import { type ByteOps, NO_BYTES } from './byte-ops.js';
import { protocolError } from './errors.js';

/** Reads stated numbers of bytes from chunks of any size. */
export class ByteReader {
  #rest = NO_BYTES;

  constructor(
    private readonly ops: ByteOps,
    private readonly read: () => Promise<Uint8Array | undefined>,
  ) {}

  async atEnd(): Promise<boolean> {
    while (this.#rest.length === 0) {
      const chunk = await this.read();
      if (!chunk) return true;
      this.#rest = chunk;
    }
    return false;
  }

  /** At least one byte, and no more than `size`. Nothing is copied. */
  async upTo(size: number): Promise<Uint8Array> {
    if (await this.atEnd()) throw protocolError('a stream ends within a message');
    const bytes = this.#rest.subarray(0, size);
    this.#rest = this.#rest.subarray(bytes.length);
    return bytes;
  }

  /** `start`, followed by the next `size` bytes. */
  async exactly(size: number, start = NO_BYTES): Promise<Uint8Array> {
    const whole = this.ops.alloc(start.length + size);
    whole.set(start);
    for (let at = start.length; at < whole.length; ) {
      const bytes = await this.upTo(whole.length - at);
      whole.set(bytes, at);
      at += bytes.length;
    }
    return whole;
  }
}
