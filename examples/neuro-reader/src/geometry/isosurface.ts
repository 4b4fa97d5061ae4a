import * as DataArray from '@kitware/vtk.js/Common/Core/DataArray.js';
import * as ImageData from '@kitware/vtk.js/Common/DataModel/ImageData.js';
import * as MarchingCubes from '@kitware/vtk.js/Filters/General/ImageMarchingCubes.js';
import { determinant, moveBy, movePoints, multiply, type Point, scaling } from './affine.js';
import type { Mesh } from './meshes.js';
import { type Image, resample } from './sampling.js';

// The filter would print its time to the hub's output. This module is loaded only in a worker.
console.time = console.timeEnd = () => {};

/** The closed surface around the voxels that reach `level`, with its triangles facing out. */
export function isosurface(image: Image, level: number): Mesh {
  const [[nx = 1, ny = 1], { data }] = [image.dims, image];
  const [low, high] = [Infinity, -Infinity].map((end) => [end, end, end]) as [Point, Point];
  for (let at = 0; at < data.length; at++) {
    if (!((data[at] as number) >= level)) continue;
    for (const [axis, index] of [
      at % nx,
      Math.floor(at / nx) % ny,
      Math.floor(at / nx / ny),
    ].entries()) {
      low[axis] = Math.min(low[axis] as number, index - 1);
      high[axis] = Math.max(high[axis] as number, index + 1);
    }
  }
  if (low[0] === Infinity) return { points: new Float32Array(), triangles: new Int32Array() };
  // Only the box around them is searched.
  const dims = high.map((end, axis) => end - (low[axis] as number) + 1);
  const affine = multiply(image.affine, scaling([1, 1, 1], low));
  const values = Float32Array.from(resample(image, { dims, affine }, () => {}, 'nearest').data);
  const box = ImageData.newInstance();
  box.setDimensions(dims);
  box.getPointData().setScalars(DataArray.newInstance({ values }));
  const filter = MarchingCubes.newInstance({ contourValue: level, mergePoints: true });
  filter.setInputData(box);
  const surface = filter.getOutputData();
  const triangles = Int32Array.from(surface.getPolys().getData()).filter((_, at) => at % 4 > 0);
  return {
    points: movePoints(surface.getPoints().getData(), moveBy(affine)),
    triangles: determinant(affine) < 0 ? triangles.reverse() : triangles,
  };
}
