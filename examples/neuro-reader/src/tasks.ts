// The heavy work, which runs in a worker. A task gets paths and plain values, and returns an item.
import { basename } from 'node:path';
import { readDesign } from './formats/spm.js';
import {
  readAnnotation,
  readColourTable,
  readScalars,
  readSurface,
  type Scalars,
  toScanner,
} from './formats/surfaces.js';
import { readGrid, readImage } from './formats/volume.js';
import { readPolyData } from './formats/vtk.js';
import { imageAsVtk, shapeAsVtk } from './formats/vtk-output.js';
import { type Affine, inTurn, moveBy, movePoints, scaling, voxelSizes } from './geometry/affine.js';
import { scaleFor } from './geometry/colours.js';
import { readFibers, type Selection } from './geometry/fibers.js';
import { type Mesh, normalsOf, volumeOf } from './geometry/meshes.js';
import type { Image, Interpolation } from './geometry/sampling.js';
import { moveImage, moveOf, type Route, type Step, upright } from './geometry/spaces.js';

/** An image's file, with the .img of a pair; or one of the `frames` volumes that the file must have. */
export interface Volume {
  path: string;
  dataPath?: string;
  frame?: { index: number; frames: number };
}

function imageOf({ path, dataPath, frame }: Volume): Image {
  const image = readImage(path, dataPath);
  if (!frame) return image;
  const [{ index, frames }, { dims, affine, data }] = [frame, image];
  if (dims[3] !== frames)
    throw new Error(
      `${basename(path)} has ${dims[3] ?? 1} bundles and not ${frames}, so it is unknown which is which`,
    );
  const size = data.length / frames;
  return { dims: dims.slice(0, 3), affine, data: data.slice(index * size, (index + 1) * size) };
}

async function surfaceAt(image: Image, level: number, steps: Step[]): Promise<Mesh> {
  const { points, triangles } = (await import('./geometry/isosurface.js')).isosurface(image, level);
  return { points: movePoints(points, moveOf(steps)), triangles };
}

/** For a surface that does not say which volume it was made from. */
function placementIn(path: string): Affine {
  const { dims, affine } = readGrid(path);
  const directions = voxelSizes(affine).map((size, axis) =>
    affine.map((row) => (row[axis] as number) / size),
  );
  return toScanner([
    ...directions,
    [
      ...movePoints(
        dims.map((size) => size / 2),
        moveBy(affine),
      ),
    ],
  ]);
}

export const tasks = {
  image: (volume: Volume, route: Route, how: Interpolation): Image =>
    moveImage(imageOf(volume), route, how),
  moveImage,
  movePoints: (points: ArrayLike<number>, steps: Step[]): Float32Array =>
    movePoints(points, moveOf(steps)),
  colours: readColourTable,
  design: readDesign,
  fibers: readFibers,
  normals: normalsOf,
  scale: scaleFor,
  shapeAsVtk,
  imageAsVtk: (image: Image, how: Interpolation): Uint8Array => imageAsVtk(upright(image, how)),

  /** Without steps, it stays in the file's own coordinates. */
  surface(path: string, steps: Step[] | undefined, volume: string | undefined): Mesh {
    const { points, triangles, placement } = readSurface(path);
    if (!steps) return { points, triangles };
    const place = placement ?? (volume ? placementIn(volume) : scaling([1, 1, 1]));
    return { points: movePoints(points, inTurn(moveBy(place), moveOf(steps))), triangles };
  },

  scalars: (path: string, annotation: boolean): Scalars =>
    annotation ? readAnnotation(path) : readScalars(path),

  model(path: string, steps: Step[], measure: boolean): Mesh & { volume?: number } {
    const { points, triangles } = readPolyData(path);
    const volume = measure ? volumeOf({ points, triangles }) : undefined;
    return { points: movePoints(points, moveOf(steps)), triangles, volume };
  },

  structure(path: string, label: number, steps: Step[]): Promise<Mesh> {
    const image = readImage(path);
    const data = new Uint8Array(image.data.length).map((_, at) => Number(image.data[at] === label));
    return surfaceAt({ ...image, data }, 0.5, steps);
  },

  bundle(volume: Volume, share: number, steps: Step[]): Promise<Mesh> {
    const image = imageOf(volume);
    let most = 0;
    for (const value of image.data) if (value > most) most = value;
    return surfaceAt(image, share * most || Infinity, steps);
  },

  storedTract: async (path: string, id: number, subject: string): Promise<Selection | undefined> =>
    (await import('./formats/stored-tracts.js')).readStoredTract(path, id, subject),
};
