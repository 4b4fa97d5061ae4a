// Picks fibers, and measures and colours them.
import { createHash } from 'node:crypto';
import { readImage } from '../formats/volume.js';
import { eachCell, readPolyData } from '../formats/vtk.js';
import { inTurn, invert, moveBy, movePoints, type Point } from './affine.js';
import { type Interpolation, sampler } from './sampling.js';
import { moveOf, type Step } from './spaces.js';

export interface Fibers {
  /** x, y and z for each point, fiber after fiber. */
  points: Float32Array;
  /** Fiber `n` is the points from `offsets[n]` up to `offsets[n + 1]`. */
  offsets: Int32Array;
  /** Each fiber's number in its file. */
  ids: Int32Array;
  /** One for each point, and NaN outside the image. */
  scalars?: Float32Array;
  /** One for each fiber. */
  lineScalars?: Float32Array;
  /** Red, green and blue for each point. */
  colors?: Uint8Array;
}

interface Ball {
  centre: number[];
  radius: number;
}

/** Fibers that pass through a structure, by its name or label; through a sphere; of a tract; or a mix. */
export type Selection =
  | string
  | number
  | (Ball & { space?: string })
  | { tract: string }
  | { and: Selection[] }
  | { or: Selection[] }
  | { not: Selection[] };

/** An image, and the steps from the fibers' own space to its. */
export interface Probe {
  path: string;
  steps: Step[];
}

/** A selection, with the files that it takes. */
export type Test =
  | (Probe & { label: number })
  | (Ball & { steps: Step[] })
  | { and: Test[] }
  | { or: Test[] }
  | { not: Test[] };

export type Measure = 'length' | (Probe & { how: Interpolation; mean: boolean });

function valuesAt(points: Float32Array, { path, steps }: Probe, how: Interpolation): Float32Array {
  const image = readImage(path);
  const sample = sampler(image, how);
  const voxels = movePoints(points, inTurn(moveOf(steps), moveBy(invert(image.affine))));
  return new Float32Array(points.length / 3).map((_, at) =>
    sample([voxels[3 * at], voxels[3 * at + 1], voxels[3 * at + 2]] as Point),
  );
}

/** From one point to another. */
function stride(points: ArrayLike<number>, from: number, to: number): number[] {
  return [0, 1, 2].map(
    (axis) => (points[3 * to + axis] as number) - (points[3 * from + axis] as number),
  );
}

function checkOf(
  test: Test,
  points: Float32Array,
  labels: Map<string, Float32Array>,
): (fiber: Int32Array) => boolean {
  if ('label' in test) {
    const found = labels.get(test.path) ?? valuesAt(points, test, 'nearest');
    labels.set(test.path, found);
    return (fiber) => fiber.some((point) => found[point] === test.label);
  }
  if ('centre' in test) {
    const moved = movePoints(points, moveOf(test.steps));
    const away = (point: number): number[] =>
      test.centre.map((part, axis) => (moved[3 * point + axis] as number) - part);
    return (fiber) => fiber.some((point) => Math.hypot(...away(point)) <= test.radius);
  }
  const [parts = []] = Object.values(test) as Test[][];
  const checks = parts.map((part) => checkOf(part, points, labels));
  if ('and' in test) return (fiber) => checks.every((check) => check(fiber));
  return (fiber) => checks.some((check) => check(fiber)) === 'or' in test;
}

function measured({ points, offsets, ids }: Fibers, measure: Measure): Partial<Fibers> {
  const eachLine = (value: (start: number, end: number) => number): Partial<Fibers> => ({
    lineScalars: Float32Array.from(ids, (_, at) =>
      value(offsets[at] as number, offsets[at + 1] as number),
    ),
  });
  if (measure === 'length') {
    return eachLine((start, end) => {
      let length = 0;
      for (let at = start + 1; at < end; at++) length += Math.hypot(...stride(points, at - 1, at));
      return length;
    });
  }
  const scalars = valuesAt(points, measure, measure.how);
  if (!measure.mean) return { scalars };
  return eachLine((start, end) => {
    const inside = scalars.subarray(start, end).filter((value) => !Number.isNaN(value));
    return inside.reduce((sum, value) => sum + value, 0) / inside.length;
  });
}

/** By direction, with red for x, green for y and blue for z; or one for each fiber, the same in any selection. */
function coloursOf({ points, offsets, ids }: Fibers, how: string): Uint8Array {
  const colors = new Uint8Array(points.length);
  for (const [line, id] of ids.entries()) {
    const [start = 0, end = 0] = offsets.subarray(line);
    const own = how === 'rand' && createHash('sha256').update(String(id)).digest().subarray(0, 3);
    for (let at = start; at < end; at++) {
      const way = stride(points, Math.max(start, at - 1), Math.min(end - 1, at + 1));
      const size = Math.hypot(...way);
      colors.set(own || way.map((part) => Math.round((255 * Math.abs(part)) / size)), 3 * at);
    }
  }
  return colors;
}

export function readFibers(
  path: string,
  steps: Step[],
  test: Test,
  measure: Measure | undefined,
  colour: string | undefined,
): Fibers {
  const { points: all, lines } = readPolyData(path);
  const passes = checkOf(test, all, new Map());
  const kept = [...eachCell(lines)].flatMap((fiber, id) => (passes(fiber) ? { fiber, id } : []));
  const offsets = new Int32Array(kept.length + 1);
  for (const [at, { fiber }] of kept.entries())
    offsets[at + 1] = (offsets[at] as number) + fiber.length;
  const points = new Float32Array(3 * (offsets.at(-1) as number));
  let end = 0;
  for (const { fiber } of kept)
    for (const point of fiber) points.set(all.subarray(3 * point, 3 * point + 3), 3 * end++);
  const own = { points, offsets, ids: Int32Array.from(kept, ({ id }) => id) };
  const moved = { ...own, points: movePoints(points, moveOf(steps)) };
  return {
    ...moved,
    ...(measure && measured(own, measure)),
    ...(colour && { colors: coloursOf(moved, colour) }),
  };
}
