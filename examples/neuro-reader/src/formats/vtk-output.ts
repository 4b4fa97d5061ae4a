// Items as legacy VTK files, in binary.
import { voxelSizes } from '../geometry/affine.js';
import type { Image, Voxels } from '../geometry/sampling.js';

/** A mesh or fibers, with what lies on them. */
export interface Shape {
  points: Float32Array;
  triangles?: Int32Array;
  offsets?: Int32Array;
  normals?: Float32Array;
  scalars?: Voxels | { values: Voxels };
  lineScalars?: Float32Array;
  colors?: Uint8Array;
}

type Part = string | Voxels;

const TYPE_OF_ARRAY: Record<string, string> = {
  Uint8Array: 'unsigned_char',
  Int8Array: 'signed_char',
  Int16Array: 'short',
  Uint16Array: 'unsigned_short',
  Int32Array: 'int',
  Uint32Array: 'unsigned_int',
  Float32Array: 'float',
  Float64Array: 'double',
};

function fileOf(dataset: string, parts: Part[]): Uint8Array {
  const head = `# vtk DataFile Version 3.0\nmuxline-neuro SPACE=RAS\nBINARY\nDATASET ${dataset}`;
  const pieces = [head, ...parts].flatMap((part) => {
    if (typeof part === 'string') return Buffer.from(`${part}\n`);
    const bytes = Buffer.from(new Uint8Array(part.buffer, part.byteOffset, part.byteLength));
    if (part.BYTES_PER_ELEMENT > 1) bytes[`swap${8 * part.BYTES_PER_ELEMENT}` as 'swap16']();
    return [bytes, Buffer.from('\n')];
  });
  return new Uint8Array(Buffer.concat(pieces));
}

function scalarsOf(values: Voxels, components = 1): Part[] {
  const type = TYPE_OF_ARRAY[values.constructor.name];
  // SCALARS have four components at most.
  return components > 4
    ? [`FIELD FieldData 1\nscalars ${components} ${values.length / components} ${type}`, values]
    : [`SCALARS scalars ${type} ${components}\nLOOKUP_TABLE default`, values];
}

/** It must be upright, since the format has no directions. Its volumes become each voxel's components. */
export function imageAsVtk({ dims, affine, data }: Image): Uint8Array {
  const count = dims.slice(0, 3).reduce((product, size) => product * size);
  const volumes = data.length / count;
  const woven = data.map(
    (_, at) => data[Math.floor(at / volumes) + count * (at % volumes)] as number,
  );
  return fileOf('STRUCTURED_POINTS', [
    `DIMENSIONS ${dims.slice(0, 3).join(' ')}`,
    `SPACING ${voxelSizes(affine).join(' ')}`,
    `ORIGIN ${[0, 1, 2].map((row) => affine[row]?.[3]).join(' ')}`,
    `POINT_DATA ${count}`,
    ...scalarsOf(woven, volumes),
  ]);
}

export function shapeAsVtk(shape: Shape): Uint8Array {
  const {
    points,
    triangles,
    offsets = Int32Array.of(0),
    normals,
    scalars,
    lineScalars,
    colors,
  } = shape;
  const count = triangles ? triangles.length / 3 : offsets.length - 1;
  const cells = new Int32Array(count + (triangles?.length ?? points.length / 3));
  for (let cell = 0, at = 0; cell < count; cell++) {
    const [start = 0, end = 0] = triangles ? [3 * cell, 3 * cell + 3] : offsets.subarray(cell);
    cells[at++] = end - start;
    for (let index = start; index < end; index++) cells[at++] = triangles?.[index] ?? index;
  }
  const onPoints = [
    ...(normals ? ['NORMALS normals float', normals] : []),
    ...(scalars ? scalarsOf(ArrayBuffer.isView(scalars) ? scalars : scalars.values) : []),
    ...(colors && scalars
      ? [`FIELD FieldData 1\ncolors 3 ${points.length / 3} unsigned_char`, colors]
      : []),
    ...(colors && !scalars ? ['COLOR_SCALARS colors 3', colors] : []),
  ];
  return fileOf('POLYDATA', [
    `POINTS ${points.length / 3} float`,
    points,
    ...(count === 0 ? [] : [`${triangles ? 'POLYGONS' : 'LINES'} ${count} ${cells.length}`, cells]),
    ...(count > 0 && lineScalars ? [`CELL_DATA ${count}`, ...scalarsOf(lineScalars)] : []),
    ...(count > 0 && onPoints.length > 0 ? [`POINT_DATA ${points.length / 3}`, ...onPoints] : []),
  ]);
}
