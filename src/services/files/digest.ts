// A file's bytes are followed by their SHA-256, so neither side reads the file twice or needs its
// size in advance.
import { MuxlineError } from '../../wire/errors.js';

export const DIGEST_BYTES = 32;

/** A running SHA-256. */
export interface Hash {
  update(bytes: Uint8Array): unknown;
  digest(): Uint8Array;
}

export function hex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
}

/** `hash` has seen whatever the receiver holds already. */
export async function* withDigest(
  chunks: AsyncIterable<Uint8Array>,
  hash: Hash,
): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    hash.update(chunk);
    yield chunk;
  }
  yield hash.digest();
}

/** Parts a file's bytes from the digest that follows them, and checks the one by the other. */
export class DigestCheck {
  /** The last bytes seen, which are the digest if nothing follows. */
  #tail: Uint8Array = new Uint8Array(0);

  constructor(
    private readonly hash: Hash,
    private readonly path: string,
  ) {}

  /** Returns the bytes that are now known to be the file's. */
  push(chunk: Uint8Array): Uint8Array[] {
    const short = chunk.length < DIGEST_BYTES;
    const bytes = short ? Uint8Array.of(...this.#tail, ...chunk) : chunk;
    const cut = Math.max(0, bytes.length - DIGEST_BYTES);
    const body = [...(short ? [] : [this.#tail]), bytes.subarray(0, cut)].filter(
      (part) => part.length > 0,
    );
    this.#tail = bytes.subarray(cut);
    for (const part of body) this.hash.update(part);
    return body;
  }

  /** Returns the digest in hex. */
  finish(): string {
    const found = hex(this.hash.digest());
    if (found === hex(this.#tail)) return found;
    throw new DamagedError(
      'HANDLER_FAILED',
      `"${this.path}" failed its SHA-256 check. Send it again`,
    );
  }
}

/** The bytes received are of no use to a later try. */
export class DamagedError extends MuxlineError {}
