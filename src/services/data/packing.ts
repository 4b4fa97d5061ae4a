// A value as bytes, for the wire and for both caches: a 32-bit size, JSON in which each typed array
// stands as a reference, and then those arrays, little-endian and each at a multiple of 8.
import { invalidArgument } from '../../base/errors.js';
import { isCount } from '../../service/fields.js';

const ARRAYS = {
  Uint8Array,
  Uint8ClampedArray,
  Int8Array,
  Uint16Array,
  Int16Array,
  Uint32Array,
  Int32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
};
type ArrayName = keyof typeof ARRAYS;

/** The one key of an object that stands for something else. */
const TAG = '$';
const SIZE_BYTES = 4;
const MAX_DEPTH = 256;

const aligned = (size: number): number => 8 * Math.ceil(size / 8);

/** The pieces, uncopied, and where each goes in `size` bytes that are otherwise zero. */
export function layOut(value: unknown): {
  size: number;
  pieces: [at: number, bytes: Uint8Array][];
} {
  const arrays: [number, Uint8Array][] = [];
  let end = 0;
  const plain = (each: unknown, depth: number): unknown => {
    if (depth > MAX_DEPTH) throw invalidArgument('An item nests too deeply, or holds itself');
    if (typeof each === 'number')
      return Number.isFinite(each) ? each : { [TAG]: ['number', String(each)] };
    if (
      each === null ||
      each === undefined ||
      typeof each === 'string' ||
      typeof each === 'boolean'
    )
      return each;
    if (Array.isArray(each)) return each.map((item) => plain(item, depth + 1));
    const name = Object.prototype.toString.call(each).slice(8, -1);
    if (ArrayBuffer.isView(each) && Object.hasOwn(ARRAYS, name)) {
      const at = aligned(end);
      arrays.push([at, new Uint8Array(each.buffer, each.byteOffset, each.byteLength)]);
      end = at + each.byteLength;
      return { [TAG]: [name, at, each.byteLength] };
    }
    const kind =
      typeof each === 'object'
        ? (Object.getPrototypeOf(each)?.constructor?.name ?? 'Object')
        : typeof each;
    if (kind !== 'Object')
      throw invalidArgument(`An item may hold JSON values and typed arrays, and not a ${kind}`);
    const entries = Object.entries(each).map(([key, item]) => [key, plain(item, depth + 1)]);
    return Object.hasOwn(each, TAG) ? { [TAG]: ['object', entries] } : Object.fromEntries(entries);
  };
  const json = new TextEncoder().encode(JSON.stringify([plain(value, 0)]));
  const size = new Uint8Array(SIZE_BYTES);
  new DataView(size.buffer).setUint32(0, json.length, true);
  const start = aligned(SIZE_BYTES + json.length);
  const placed = arrays.map(([at, bytes]): [number, Uint8Array] => [start + at, bytes]);
  return { size: start + end, pieces: [[0, size], [SIZE_BYTES, json], ...placed] };
}

/** Its arrays are views of `packed`, which must start at a multiple of 8 in its buffer. */
export function unpack(packed: Uint8Array): unknown {
  const { buffer, byteOffset, length } = packed;
  const revive = (value: unknown, start: number): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return value.map((item) => revive(item, start));
    const [tag, first, size] = Object.hasOwn(value, TAG)
      ? Object(value)[TAG]
      : ['object', Object.entries(value)];
    if (tag === 'number') return Number(first);
    if (tag === 'object')
      return Object.fromEntries(
        first.map(([key, item]: [string, unknown]) => [key, revive(item, start)]),
      );
    if (
      !Object.hasOwn(ARRAYS, tag) ||
      !isCount(first) ||
      !isCount(size) ||
      start + first + size > length
    )
      throw new Error('an array lies outside it');
    const Kind = ARRAYS[tag as ArrayName];
    return new Kind(
      buffer as ArrayBuffer,
      byteOffset + start + first,
      size / Kind.BYTES_PER_ELEMENT,
    );
  };
  try {
    const end = SIZE_BYTES + new DataView(buffer, byteOffset, length).getUint32(0, true);
    return revive(
      JSON.parse(new TextDecoder().decode(packed.subarray(SIZE_BYTES, end)))[0],
      aligned(end),
    );
  } catch (error) {
    throw invalidArgument(`An item is malformed: ${(error as Error).message}`);
  }
}
