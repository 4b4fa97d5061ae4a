// MAT-files of level 5, which is what MATLAB writes with -v6 and -v7.
import { basename } from 'node:path';
import { inflateSync } from 'node:zlib';
import { Cursor } from './cursor.js';

/** A matrix, whose first index runs fastest; the rows of a text; a cell array; or an array of structs. */
export type MatValue =
  | { dims: number[]; numbers: Float64Array }
  | { rows: string[] }
  | { cells: MatValue[] }
  | { structs: Record<string, MatValue>[] }
  /** Anything else, such as a sparse matrix or a function. */
  | null;

const [MATRIX, COMPRESSED, UTF8] = [14, 15, 16];
const [CELL, STRUCT, OBJECT, CHAR, DOUBLE, FUNCTION] = [1, 2, 3, 4, 6, 16];
const COMPLEX = 0x800;
const ARRAY_OF_TYPE = {
  1: Int8Array,
  2: Uint8Array,
  3: Int16Array,
  4: Uint16Array,
  5: Int32Array,
  6: Uint32Array,
  7: Float32Array,
  9: Float64Array,
  12: BigInt64Array,
  13: BigUint64Array,
  17: Uint16Array,
  18: Uint32Array,
};

class MatFile extends Cursor {
  constructor(
    private readonly file: string,
    bytes: Buffer | undefined,
    public little = true,
  ) {
    super(file, bytes);
  }

  element(): { type: number; bytes: Buffer } {
    const word = (): number => this.take(4)[this.little ? 'readUInt32LE' : 'readUInt32BE']();
    const tag = word();
    // Up to four bytes share eight with their tag.
    if (tag >>> 16) return { type: tag & 0xffff, bytes: this.take(4).subarray(0, tag >>> 16) };
    const bytes = this.take(word());
    if (tag !== COMPRESSED) this.take(Math.min(-bytes.length & 7, this.left));
    return { type: tag, bytes };
  }

  numbers({ type, bytes } = this.element()): Float64Array {
    const Kind = ARRAY_OF_TYPE[type as keyof typeof ARRAY_OF_TYPE];
    if (!Kind) throw this.fault(`has numbers of the type ${type}, which is not read`);
    const width = Kind.BYTES_PER_ELEMENT;
    const own = this.little
      ? new Uint8Array(bytes).buffer
      : new Cursor(this.file, bytes).swapped(bytes.length / width, width);
    return Float64Array.from(new Kind(own) as Iterable<number>, Number);
  }

  variable(): [name: string, value: MatValue] {
    const { type, bytes } = this.element();
    const inner = new MatFile(
      this.file,
      type === COMPRESSED ? inflateSync(bytes) : bytes,
      this.little,
    );
    if (type === COMPRESSED) return inner.variable();
    if (type !== MATRIX) throw this.fault('is damaged');
    if (bytes.length === 0) return ['', { dims: [0, 0], numbers: new Float64Array() }];
    const [flags = 0] = inner.numbers();
    const kind = flags & 0xff;
    if (kind > FUNCTION) return ['', null];
    const dims = [...inner.numbers()];
    const name = inner.element().bytes.toString('latin1');
    return [name, flags & COMPLEX || kind === FUNCTION ? null : inner.#value(kind, dims)];
  }

  #value(kind: number, dims: number[]): MatValue {
    const length = dims.reduce((product, size) => product * size, 1);
    if (kind >= DOUBLE) return { dims, numbers: this.numbers() };
    if (kind === CHAR) {
      const element = this.element();
      const letters =
        element.type === UTF8
          ? [...element.bytes.toString()]
          : Array.from(this.numbers(element), (code) => String.fromCodePoint(code));
      const rows = Array.from({ length: Math.min(dims[0] ?? 0, letters.length) }, () => '');
      for (const [at, letter] of letters.entries()) rows[at % rows.length] += letter;
      return { rows };
    }
    if (kind > CHAR) return null;
    if (length > Math.max(1, this.left)) throw this.fault('is cut short');
    if (kind === CELL) return { cells: Array.from({ length }, () => this.variable()[1]) };
    if (kind === OBJECT) this.element();
    else if (kind !== STRUCT) return null;
    const [width = 1] = this.numbers();
    const names =
      this.element()
        .bytes.toString('latin1')
        .match(new RegExp(`.{${width}}`, 'gs')) ?? [];
    const struct = (): Record<string, MatValue> =>
      Object.fromEntries(names.map((name) => [name.replace(/\0.*/s, ''), this.variable()[1]]));
    return { structs: Array.from({ length }, struct) };
  }
}

/** Its variables, by name. */
export function readMat(path: string): Map<string, MatValue> {
  const file = new MatFile(path, undefined);
  const mark = file.take(128).toString('hex', 124);
  if (mark === '0002494d') throw file.fault("is of version 7.3. Save it in MATLAB with '-v7'");
  if (mark !== '0001494d' && mark !== '01004d49') throw file.fault('is not a MAT-file');
  file.little = mark === '0001494d';
  const variables = new Map<string, MatValue>();
  try {
    while (file.left > 0) variables.set(...file.variable());
  } catch (error) {
    const { message } = error as Error;
    throw message.startsWith(basename(path)) ? error : file.fault(`is damaged: ${message}`);
  }
  return variables;
}
