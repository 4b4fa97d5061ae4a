/** Allocation and UTF-8, which each platform has its own fastest way to do. */
export interface ByteOps {
  /** The contents are unspecified. */
  alloc(size: number): Uint8Array;
  /** Several messages lie in its memory, so no user may take that away by transferring one to a worker. */
  share?(bytes: Uint8Array): void;
  byteLength(text: string): number;
  /** The target must have room. Returns the number of bytes written. */
  encodeInto(text: string, target: Uint8Array, offset: number): number;
  /** Keeps a byte-order mark, and turns what is not UTF-8 into U+FFFD. */
  decode(bytes: Uint8Array, start: number, end: number): string;
}

export type Allocator = Pick<ByteOps, 'alloc' | 'share'>;

export const NO_BYTES: Uint8Array = new Uint8Array(0);

export function copyOf(ops: Allocator, bytes: Uint8Array): Uint8Array {
  const copy = ops.alloc(bytes.length);
  copy.set(bytes);
  return copy;
}

export function encodeText(ops: ByteOps, text: string): Uint8Array {
  const bytes = ops.alloc(ops.byteLength(text));
  ops.encodeInto(text, bytes, 0);
  return bytes;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}
