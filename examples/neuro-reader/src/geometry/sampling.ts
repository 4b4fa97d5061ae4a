import { type Affine, inTurn, invert, type Move, moveBy, type Point } from './affine.js';

export type Voxels =
  | Uint8Array
  | Int8Array
  | Int16Array
  | Uint16Array
  | Int32Array
  | Uint32Array
  | Float32Array
  | Float64Array;

export interface Grid {
  /** Three of space, and then any others: time, colour, or a vector's components. */
  dims: number[];
  /** From a voxel's indices to millimetres. */
  affine: Affine;
}

/** In `data`, the first index runs fastest. */
export interface Image extends Grid {
  data: Voxels;
}

export const INTERPOLATIONS = ['linear', 'nearest'] as const;
export type Interpolation = (typeof INTERPOLATIONS)[number];

/** So that rounding does not push a point on the very edge outside. */
const EDGE = 1e-4;

/** A volume's value at a point that is given in voxels, or NaN outside. */
export function sampler(
  { dims: [nx = 1, ny = 1, nz = 1], data }: Image,
  how: Interpolation,
): (voxel: Point, volume?: number) => number {
  const value = (index: number): number => data[index] as number;
  if (how === 'nearest') {
    return (voxel, volume = 0) => {
      const [x, y, z] = [Math.round(voxel[0]), Math.round(voxel[1]), Math.round(voxel[2])];
      const inside = x >= 0 && x < nx && y >= 0 && y < ny && z >= 0 && z < nz;
      return inside ? value(x + nx * (y + ny * (z + nz * volume))) : Number.NaN;
    };
  }
  const within = (at: number, size: number): number =>
    at > -EDGE && at < size - 1 + EDGE ? Math.min(Math.max(at, 0), size - 1) : Number.NaN;
  const along = (index: number, share: number): number =>
    share ? value(index) + share * (value(index + 1) - value(index)) : value(index);
  const plane = (index: number, dx: number, dy: number): number =>
    dy ? (1 - dy) * along(index, dx) + dy * along(index + nx, dx) : along(index, dx);
  return (voxel, volume = 0) => {
    const [x, y, z] = [within(voxel[0], nx), within(voxel[1], ny), within(voxel[2], nz)];
    if (Number.isNaN(x + y + z)) return Number.NaN;
    const index = Math.floor(x) + nx * (Math.floor(y) + ny * (Math.floor(z) + nz * volume));
    const [dx, dy, dz] = [x % 1, y % 1, z % 1];
    return dz
      ? (1 - dz) * plane(index, dx, dy) + dz * plane(index + nx * ny, dx, dy)
      : plane(index, dx, dy);
  };
}

/** Each voxel of `field` holds the position that it goes to. A point outside it becomes NaN. */
export function warpBy(field: Image): Move {
  if (field.dims.slice(3).reduce((product, size) => product * size, 1) !== 3)
    throw new Error('A warp field must have three components');
  const sample = sampler(field, 'linear');
  return inTurn(moveBy(invert(field.affine)), (point) => {
    [point[0], point[1], point[2]] = [sample(point, 0), sample(point, 1), sample(point, 2)];
  });
}

/** `back` takes a point of the new grid to the image's own space. What lies outside the image is 0. */
export function resample(image: Image, grid: Grid, back: Move, how: Interpolation): Image {
  const [nx = 1, ny = 1, nz = 1] = grid.dims;
  const more = image.dims.slice(3);
  const volumes = more.reduce((product, size) => product * size, 1);
  const count = nx * ny * nz;
  const Kind =
    how === 'nearest' ? (image.data.constructor as new (length: number) => Voxels) : Float32Array;
  const data = new Kind(count * volumes);
  const toVoxel = inTurn(moveBy(grid.affine), back, moveBy(invert(image.affine)));
  const sample = sampler(image, how);
  const point: Point = [0, 0, 0];
  for (let index = 0; index < count; index++) {
    point[0] = index % nx;
    point[1] = Math.floor(index / nx) % ny;
    point[2] = Math.floor(index / (nx * ny));
    toVoxel(point);
    for (let volume = 0; volume < volumes; volume++)
      data[index + count * volume] = sample(point, volume) || 0;
  }
  return { dims: [nx, ny, nz, ...more], affine: grid.affine, data };
}
