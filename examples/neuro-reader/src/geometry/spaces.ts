// Every space converts through "subject". A step is described by its files, so that it can be
// handed to a worker, which reads them.

import { readMatrix } from '../formats/text.js';
import { readGrid, readImage } from '../formats/volume.js';
import {
  type Affine,
  determinant,
  inTurn,
  invert,
  type Move,
  moveBy,
  movePoints,
  multiply,
  scaling,
  voxelSizes,
} from './affine.js';
import { type Grid, type Image, type Interpolation, resample, warpBy } from './sampling.js';

export type Step =
  | { xfm: string; inverse: boolean }
  /** With the images that it was made between. */
  | { flirt: string; from: string; to: string }
  | { warp: string };

/** From one space to another, and back. With no steps, they are the same. */
export interface Route {
  there: Step[];
  back: Step[];
  /** An image whose grid is the other space's. Without one, the grid is made to fit. */
  grid?: string;
}

/** FLIRT works in millimetres from a corner of the image, with x reversed unless it is stored so. */
function flirtCoordinates({ dims: [nx = 1], affine }: Grid): Affine {
  const flip = determinant(affine) > 0 ? scaling([-1, 1, 1], [nx - 1, 0, 0]) : scaling([1, 1, 1]);
  return multiply(scaling(voxelSizes(affine)), flip, invert(affine));
}

function moveOfStep(step: Step): Move {
  if ('warp' in step) return warpBy(readImage(step.warp));
  if ('xfm' in step)
    return moveBy(step.inverse ? invert(readMatrix(step.xfm, 3)) : readMatrix(step.xfm, 3));
  const [from, to] = [step.from, step.to].map((path) => flirtCoordinates(readGrid(path))) as [
    Affine,
    Affine,
  ];
  return moveBy(multiply(invert(to), readMatrix(step.flirt, 4), from));
}

export function moveOf(steps: Step[]): Move {
  return inTurn(...steps.map(moveOfStep));
}

export function moveImage(image: Image, { there, back, grid }: Route, how: Interpolation): Image {
  if (back.length === 0) return image;
  const volumes = image.dims.slice(3).reduce((product, size) => product * size, 1);
  const sizes = uprightSizes(image);
  let target = grid === undefined ? fitting(image, moveOf(there), sizes) : readGrid(grid);
  // A time series on an anatomical grid would take gigabytes, so it keeps its own resolution.
  if (grid !== undefined && volumes > 3) target = fitting(target, inTurn(), sizes);
  return resample(image, target, moveOf(back), how);
}

/** Its voxels' sizes along x, y and z, in whatever order it stores those. */
function uprightSizes({ affine }: Grid): number[] {
  const sizes = voxelSizes(affine);
  return affine.slice(0, 3).map((row) => {
    const shares = sizes.map((size, axis) => Math.abs(row[axis] as number) / size);
    return sizes[shares.indexOf(Math.max(...shares))] as number;
  });
}

/** On a grid whose axes run along x, y and z. If its own are only swapped or reversed, no value changes. */
export function upright(image: Image, how: Interpolation): Image {
  const sizes = uprightSizes(image);
  const straight = sizes.every((size, row) =>
    image.affine[row]?.slice(0, 3).some((step) => Math.abs(step) > size * (1 - 1e-9)),
  );
  return resample(image, fitting(image, inTurn(), sizes), inTurn(), straight ? 'nearest' : how);
}

/** The smallest upright grid around `grid` once it has been moved. */
function fitting({ dims, affine }: Grid, move: Move, sizes: number[]): Grid {
  const STOPS = 9;
  const lattice = Array.from({ length: 3 * STOPS ** 3 }, (_, at) => {
    const axis = at % 3;
    return (
      (((dims[axis] as number) - 1) * (Math.floor(Math.floor(at / 3) / STOPS ** axis) % STOPS)) /
      (STOPS - 1)
    );
  });
  const moved = movePoints(lattice, inTurn(moveBy(affine), move));
  const spans = [0, 1, 2].map((axis) =>
    moved.filter((value, at) => at % 3 === axis && !Number.isNaN(value)),
  );
  if (spans[0]?.length === 0) throw new Error('The image lies wholly outside that space');
  const least = spans.map((values) => Math.min(...values));
  return {
    dims: spans.map(
      (values, axis) =>
        1 +
        Math.ceil((Math.max(...values) - (least[axis] as number)) / (sizes[axis] as number) - 1e-4),
    ),
    affine: scaling(sizes, least),
  };
}
