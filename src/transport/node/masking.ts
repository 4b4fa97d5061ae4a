// The XOR that RFC 6455 puts on all that a client sends. Applying it twice undoes it.
import { randomFillSync } from 'node:crypto';

export const MASK_BYTES = 4;
/** Below this, a loop over bytes is faster than anything that has to be set up. */
const BYTEWISE_BYTES = 96;
/** Only a connection that carries bulk loads the native code. */
const BULK_BYTES = 16 * 1024;

const turned = new Uint8Array(MASK_BYTES);
const turnedWord = new Int32Array(turned.buffer);
let native: ((bytes: Uint8Array, mask: Uint8Array) => void) | undefined;
let loading = false;

/** The package is optional, and about three times as fast. */
function loadNative(): void {
  loading = true;
  // @ts-expect-error It has no types.
  import('bufferutil')
    .then(({ default: { unmask } }) => {
      // Without its binary, it offers a loop that is slower than ours.
      if (String(unmask).includes('[native code]')) native = unmask;
    })
    .catch(() => {});
}

/** In place. `offset` is how far into the frame's payload the bytes start. */
export function applyMask(bytes: Uint8Array, mask: Uint8Array, offset: number): void {
  const { length } = bytes;
  let at = 0;
  if (length >= BYTEWISE_BYTES) {
    const aligned = native ? 0 : -bytes.byteOffset & 3;
    for (let index = 0; index < MASK_BYTES; index++)
      turned[index] = mask[(offset + aligned + index) & 3] as number;
    if (native) {
      native(bytes, turned);
      return;
    }
    if (length >= BULK_BYTES && !loading) loadNative();
    maskBytes(bytes, mask, offset, 0, aligned);
    const words = new Int32Array(bytes.buffer, bytes.byteOffset + aligned, (length - aligned) >> 2);
    const word = turnedWord[0] as number;
    for (let index = 0; index < words.length; index++)
      words[index] = (words[index] as number) ^ word;
    at = aligned + words.byteLength;
  }
  maskBytes(bytes, mask, offset, at, length);
}

function maskBytes(bytes: Uint8Array, mask: Uint8Array, offset: number, from: number, to: number) {
  for (let at = from; at < to; at++)
    bytes[at] = (bytes[at] as number) ^ (mask[(offset + at) & 3] as number);
}

/** Random bytes are fetched many at a time, since each call costs more than a small message. */
const random = new Uint8Array(4096);
let used = random.length;

/** Puts an unpredictable mask in `target`. */
export function drawMask(target: Uint8Array): void {
  if (used === random.length) {
    randomFillSync(random);
    used = 0;
  }
  for (let at = 0; at < MASK_BYTES; at++) target[at] = random[used++] as number;
}
