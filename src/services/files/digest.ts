// A file's bytes are followed by their SHA-256, so neither side reads the file twice or needs its
// size in advance.
import { MuxlineError } from '../../base/errors.js';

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

/** Gives `write` a file's bytes, and returns the digest that follows them, in hex. */
export async function untilDigest(
  chunks: AsyncIterable<Uint8Array>,
  write: (bytes: Uint8Array) => unknown,
): Promise<string> {
  /** Goes to `write` once it is known how much of it is the file's. */
  let held: Uint8Array = new Uint8Array(0);
  for await (const chunk of chunks) {
    if (chunk.length >= DIGEST_BYTES) {
      if (held.length > 0) await write(held);
      held = chunk;
    } else {
      const cut = Math.max(0, held.length + chunk.length - DIGEST_BYTES);
      if (cut > 0) await write(held.subarray(0, cut));
      held = Uint8Array.of(...held.subarray(cut), ...chunk);
    }
  }
  const cut = Math.max(0, held.length - DIGEST_BYTES);
  if (cut > 0) await write(held.subarray(0, cut));
  return hex(held.subarray(cut));
}

export function checkDigest(found: string, stated: string, label: string): void {
  if (found === stated) return;
  throw new DamagedError('HANDLER_FAILED', `"${label}" failed its SHA-256 check. Send it again`);
}

/** The bytes received are of no use to a later try. */
export class DamagedError extends MuxlineError {}
