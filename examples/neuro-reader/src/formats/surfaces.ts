// FreeSurfer's surfaces, what lies on them, and its colour table.
import { type Affine, affineOf } from '../geometry/affine.js';
import type { Mesh } from '../geometry/meshes.js';
import { Cursor } from './cursor.js';
import { linesOf } from './text.js';

export const SURFACE_MAGIC = 0xfffffe;
export const SCALARS_MAGIC = 0xffffff;
const USE_REAL_RAS = 2;
const CONFORMED = { xras: [-1, 0, 0], yras: [0, 0, -1], zras: [0, 1, 0], cras: [0, 0, 0] };

export interface ColourEntry {
  label: number;
  name: string;
  /** Red, green and blue, from 0 to 255. */
  color: number[];
}

export interface Scalars {
  /** One for each vertex. In an annotation, a `label` of its table, or -1. */
  values: Float32Array | Int32Array;
  table?: ColourEntry[];
}

/** A surface's points are those of a conformed volume about its centre, whatever the real volume's directions. */
export function toScanner([x = [], y = [], z = [], centre = []]: number[][]): Affine {
  const at = (vector: number[], row: number): number => vector[row] as number;
  return affineOf(
    [0, 1, 2].flatMap((row) => [-at(x, row), at(z, row), -at(y, row), at(centre, row)]),
  );
}

/** `placement` takes its points to the scanner's space, if the file says how. */
export function readSurface(path: string): Mesh & { placement?: Affine } {
  const file = new Cursor(path);
  if (file.take(3).readUIntBE(0, 3) !== SURFACE_MAGIC)
    throw file.fault('is not a triangle surface');
  file.line();
  file.line();
  const [vertices, faces] = [file.int(), file.int()];
  const points = new Float32Array(file.swapped(3 * vertices, 4));
  const triangles = new Int32Array(file.swapped(3 * faces, 4));
  if (triangles.some((vertex) => vertex < 0 || vertex >= vertices))
    throw file.fault('names a vertex that it does not have');
  const trailer = file.take(file.left);
  if (trailer.length >= 8 && trailer.readInt32BE() === USE_REAL_RAS && trailer.readInt32BE(4) !== 0)
    return { points, triangles, placement: toScanner(Object.values(CONFORMED)) };
  const geometry = /valid\s*=\s*1.*/s.exec(trailer.toString('latin1'))?.[0];
  if (geometry === undefined) return { points, triangles };
  const vectors = Object.entries(CONFORMED).map(([key, otherwise]) => {
    const found = new RegExp(`\\n${key}\\s*=\\s*(\\S+)\\s+(\\S+)\\s+([-+.\\deE]+)`).exec(geometry);
    return found?.slice(1).map(Number) ?? otherwise;
  });
  return { points, triangles, placement: toScanner(vectors) };
}

export function readScalars(path: string): Scalars {
  const file = new Cursor(path);
  if (file.take(3).readUIntBE(0, 3) !== SCALARS_MAGIC)
    throw file.fault("is not in FreeSurfer's curv format");
  const vertices = file.int();
  file.int();
  if (file.int() !== 1) throw file.fault('does not have one value for each vertex');
  return { values: new Float32Array(file.swapped(vertices, 4)) };
}

export function readAnnotation(path: string): Scalars {
  const file = new Cursor(path);
  const vertices = file.int();
  const pairs = new Int32Array(file.swapped(2 * vertices, 4));
  if (file.left === 0 || file.int() === 0) throw file.fault('has no colour table');
  const text = (): string => file.take(file.int()).toString('latin1').replace(/\0.*/s, '');
  // A count in the old format, and in the new one minus its version.
  const first = file.int();
  if (first <= 0 && first !== -2) throw file.fault(`has a colour table of version ${-first}`);
  if (first < 0) file.int();
  text();
  const table: ColourEntry[] = [];
  for (let left = first < 0 ? file.int() : first; left > 0; left--) {
    const label = first < 0 ? file.int() : table.length;
    table.push({ label, name: text(), color: [file.int(), file.int(), file.int()] });
    file.int();
  }
  // A vertex is marked with its entry's colour, and 0 means none.
  const labels = new Map(
    table.map(({ label, color: [r = 0, g = 0, b = 0] }) => [r + 256 * g + 65536 * b, label]),
  );
  labels.delete(0);
  const values = new Int32Array(vertices).fill(-1);
  for (let at = 0; at < pairs.length; at += 2) {
    if (!((pairs[at] as number) in values))
      throw file.fault('names a vertex that it does not have');
    values[pairs[at] as number] = labels.get(pairs[at + 1] as number) ?? -1;
  }
  return { values, table };
}

export function readColourTable(path: string): ColourEntry[] {
  return linesOf(path).flatMap((line) => {
    const [, label, name = '', ...color] =
      /^(\d+)\s+(\S+)\s+(\d+)\s+(\d+)\s+(\d+)/.exec(line) ?? [];
    return label === undefined ? [] : [{ label: Number(label), name, color: color.map(Number) }];
  });
}
