// The geometry in a legacy VTK file of polygonal data: text or binary, before version 5 or after.
import { Cursor } from './cursor.js';

/** Cell `n` is the points from `offsets[n]` up to `offsets[n + 1]` in `indices`. */
export interface Cells {
  offsets: Int32Array;
  indices: Int32Array;
}

export interface PolyData {
  points: Float32Array;
  lines: Cells;
  /** Polygons and strips, cut up. */
  triangles: Int32Array;
}

const ARRAY_OF_TYPE = {
  char: Int8Array,
  signed_char: Int8Array,
  unsigned_char: Uint8Array,
  short: Int16Array,
  unsigned_short: Uint16Array,
  int: Int32Array,
  unsigned_int: Uint32Array,
  long: BigInt64Array,
  unsigned_long: BigUint64Array,
  vtkidtype: Int32Array,
  vtktypeint8: Int8Array,
  vtktypeuint8: Uint8Array,
  vtktypeint16: Int16Array,
  vtktypeuint16: Uint16Array,
  vtktypeint32: Int32Array,
  vtktypeuint32: Uint32Array,
  vtktypeint64: BigInt64Array,
  vtktypeuint64: BigUint64Array,
  float: Float32Array,
  double: Float64Array,
  vtktypefloat32: Float32Array,
  vtktypefloat64: Float64Array,
};
const NONE: Cells = { offsets: new Int32Array(1), indices: new Int32Array(0) };
const SPACE = 0x20;

class VtkFile extends Cursor {
  binary = false;

  /** The next line that has any, in lower case. */
  words(): string[] {
    let line = '';
    while (line === '' && this.left > 0) line = this.line().trim();
    return line.toLowerCase().split(/\s+/);
  }

  /** An array's values, and then the METADATA that any array may have. Only numbers are kept. */
  array(tuples: number, components: number, type = 'int'): Float64Array {
    const count = tuples * components;
    let values: Float64Array = new Float64Array();
    if (/string$|^variant$/.test(type)) this.#skipStrings(count, this.binary && type !== 'variant');
    // VTK writes one bit for each tuple, however many components it has.
    else if (type === 'bit' && this.binary) this.take(Math.ceil(tuples / 8));
    else values = this.#numbers(count, type === 'bit' ? 'char' : type);
    const end = this.at;
    if (this.words()[0] !== 'metadata') this.at = end;
    else {
      for (let line = this.line(); line !== ''; line = this.line()) {
        // A component with no name has an empty line.
        if (/^component_names/i.test(line)) this.#skipStrings(components, false);
      }
    }
    return values;
  }

  #skipStrings(count: number, binary: boolean): void {
    if (!(count <= this.left)) throw this.fault('is cut short');
    for (let left = count; left > 0; left--) {
      if (!binary) this.line();
      else {
        // The top two bits say whether its length takes 8, 4, 2 or 1 bytes.
        const first = this.take(1)[0] as number;
        this.take(
          this.take((8 >> (first >> 6)) - 1).reduce((size, byte) => 256 * size + byte, first & 63),
        );
      }
    }
  }

  #numbers(count: number, type: string): Float64Array {
    if (!Object.hasOwn(ARRAY_OF_TYPE, type))
      throw this.fault(`has numbers of the type ${type}, which is not read`);
    const Kind = ARRAY_OF_TYPE[type as keyof typeof ARRAY_OF_TYPE];
    if (this.binary)
      return Float64Array.from(
        new Kind(this.swapped(count, Kind.BYTES_PER_ELEMENT)) as Iterable<number>,
        Number,
      );
    if (!(count >= 0 && count <= this.left)) throw this.fault('is cut short');
    const { bytes } = this;
    return new Float64Array(count).map(() => {
      while ((bytes[this.at] as number) <= SPACE) this.at++;
      const start = this.at;
      while ((bytes[this.at] as number) > SPACE) this.at++;
      const word = bytes.toString('latin1', start, this.at);
      if (word === '') throw this.fault('is cut short');
      if (Number.isNaN(Number(word)) && !/nan|inf/i.test(word))
        throw this.fault(`has "${word.slice(0, 20)}" in place of a number`);
      return Number(word);
    });
  }

  cells(first: number, size: number, version: number): Cells {
    if (version >= 5) {
      const offsets = Int32Array.from(this.array(first, 1, this.words()[1]));
      return { offsets, indices: Int32Array.from(this.array(size, 1, this.words()[1])) };
    }
    const counted = this.array(size, 1);
    if (first > size) throw this.fault('has more cells than numbers');
    const cells = { offsets: new Int32Array(first + 1), indices: new Int32Array(size - first) };
    for (let cell = 0, at = 0; cell < first; cell++) {
      const [start, count] = [cells.offsets[cell] as number, counted[at++] as number];
      if (!(count >= 0 && start + count <= cells.indices.length))
        throw this.fault('has a cell that is cut short');
      cells.indices.set(counted.subarray(at, at + count), start);
      cells.offsets[cell + 1] = start + count;
      at += count;
    }
    return cells;
  }
}

export function readPolyData(path: string): PolyData {
  const file = new VtkFile(path);
  const version = Number(/vtk DataFile Version\s*([\d.]+)/i.exec(file.line())?.[1]);
  const title = file.line();
  file.binary = file.words()[0] === 'binary';
  if (!version || file.words().join() !== 'dataset,polydata')
    throw file.fault('is not legacy VTK polygonal data');
  let points = new Float32Array(0);
  const cells: Record<string, Cells> = {};
  for (
    let [key = '', first, second] = file.words();
    !/^(|point_data|cell_data)$/.test(key);
    [key = '', first, second] = file.words()
  ) {
    if (key === 'points') points = Float32Array.from(file.array(Number(first), 3, second));
    else if (/^(vertices|lines|polygons|triangle_strips)$/.test(key))
      cells[key] = file.cells(Number(first), Number(second), version);
    else if (key === 'field') skipField(file, Number(second));
    else throw file.fault(`has a section "${key.slice(0, 20)}", which is not read`);
  }
  for (const { indices } of Object.values(cells)) {
    if (indices.some((index) => index < 0 || 3 * index >= points.length))
      throw file.fault('names a point that it does not have');
  }
  // 3D Slicer says so when x and y run the other way.
  if (/SPACE=LPS/.test(title)) points = points.map((value, at) => (at % 3 === 2 ? value : -value));
  const triangles: number[] = [];
  for (const corners of eachCell(cells.polygons ?? NONE)) {
    for (let at = 2; at < corners.length; at++)
      triangles.push(...([corners[0], corners[at - 1], corners[at]] as number[]));
  }
  for (const corners of eachCell(cells.triangle_strips ?? NONE)) {
    // Every second triangle of a strip is turned over.
    for (let at = 2; at < corners.length; at++)
      triangles.push(
        ...([corners[at - 2 + (at % 2)], corners[at - 1 - (at % 2)], corners[at]] as number[]),
      );
  }
  return { points, lines: cells.lines ?? NONE, triangles: Int32Array.from(triangles) };
}

function skipField(file: VtkFile, arrays: number): void {
  for (let left = arrays; left > 0; left--) {
    const [name, components, tuples, type] = file.words();
    if (name !== 'null_array') file.array(Number(tuples), Number(components), type);
  }
}

export function* eachCell({ offsets, indices }: Cells): Generator<Int32Array> {
  for (let cell = 1; cell < offsets.length; cell++)
    yield indices.subarray(offsets[cell - 1], offsets[cell]);
}
