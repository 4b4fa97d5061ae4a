import type { Point } from './affine.js';

export interface Mesh {
  /** x, y and z for each vertex. */
  points: Float32Array;
  /** Three vertices for each. */
  triangles: Int32Array;
}

type Triangle = [number, number, number];

const minus = (a: Point, b: Point): Point => [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
const dot = (a: Point, b: Point): number => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a: Point, b: Point): Point => [
  a[1] * b[2] - a[2] * b[1],
  a[2] * b[0] - a[0] * b[2],
  a[0] * b[1] - a[1] * b[0],
];
const pointAt = (points: Float32Array, at: number): Point =>
  [points[3 * at], points[3 * at + 1], points[3 * at + 2]] as Point;
const edgesOf = ([a, b, c]: Triangle): [number, number][] => [
  [a, b],
  [b, c],
  [c, a],
];

function cornersOf(points: Float32Array, triangle: ArrayLike<number>, origin: Point) {
  const corner = (which: number): Point =>
    minus(pointAt(points, triangle[which] as number), origin);
  return [corner(0), corner(1), corner(2)] as const;
}

/** For each vertex, the mean direction of its triangles' normals, as VTK makes them. */
export function normalsOf({ points, triangles }: Mesh): Float32Array {
  const sums = new Float32Array(points.length);
  for (let at = 0; at < triangles.length; at += 3) {
    const triangle = triangles.subarray(at, at + 3);
    const [, b, c] = cornersOf(points, triangle, pointAt(points, triangle[0] as number));
    const normal = cross(b, c);
    const size = Math.hypot(...normal) || 1;
    for (const vertex of triangle)
      for (const [axis, part] of normal.entries())
        sums[3 * vertex + axis] = (sums[3 * vertex + axis] as number) + part / size;
  }
  return sums.map((part, at) => part / (Math.hypot(...pointAt(sums, Math.floor(at / 3))) || 1));
}

/** Its connected pieces, each with all its triangles wound one way. Undefined if one is not closed. */
function shellsOf({ points, triangles }: Mesh): Triangle[][] | undefined {
  // Tools repeat a vertex wherever its normals differ.
  const places = new Map<string, number>();
  const welded = (vertex: number): number => {
    const place = pointAt(points, vertex).join();
    if (!places.has(place)) places.set(place, vertex);
    return places.get(place) as number;
  };
  const keyOf = (a: number, b: number): number => Math.min(a, b) * points.length + Math.max(a, b);
  const [left, atEdge] = [new Set<Triangle>(), new Map<number, Triangle[]>()];
  for (let at = 0; at < triangles.length; at += 3) {
    const triangle = Array.from(triangles.subarray(at, at + 3), welded) as Triangle;
    if (new Set(triangle).size < 3) continue;
    left.add(triangle);
    for (const [a, b] of edgesOf(triangle))
      atEdge.set(keyOf(a, b), [...(atEdge.get(keyOf(a, b)) ?? []), triangle]);
  }
  const shells: Triangle[][] = [];
  for (const first of left) {
    const [shell, balance] = [[first], new Map<number, number>()];
    left.delete(first);
    for (const triangle of shell) {
      for (const [a, b] of edgesOf(triangle)) {
        const pair = atEdge.get(keyOf(a, b)) as Triangle[];
        const next = pair.find((other) => other !== triangle);
        balance.set(keyOf(a, b), (balance.get(keyOf(a, b)) ?? 0) + Math.sign(b - a));
        if (pair.length !== 2 || !next || !left.delete(next)) continue;
        // Neighbours that are wound alike run along their edge in opposite directions.
        if (edgesOf(next).some(([from, to]) => from === a && to === b)) next.reverse();
        shell.push(next);
      }
    }
    if ([...balance.values()].some(Boolean)) return undefined;
    shells.push(shell);
  }
  return shells;
}

/** Seen from inside, a shell covers the whole sphere, and from outside none of it. */
function encloses(points: Float32Array, shell: Triangle[], point: Point): boolean {
  let halfAngle = 0;
  for (const triangle of shell) {
    const [a, b, c] = cornersOf(points, triangle, point);
    const [la, lb, lc] = [Math.hypot(...a), Math.hypot(...b), Math.hypot(...c)];
    const across = la * lb * lc + dot(a, b) * lc + dot(b, c) * la + dot(c, a) * lb;
    halfAngle += Math.atan2(dot(a, cross(b, c)), across);
  }
  return Math.abs(halfAngle) > Math.PI;
}

/** What a mesh encloses, without its cavities, however it is wound. Undefined if it is not closed. */
export function volumeOf(mesh: Mesh): number | undefined {
  const [{ points }, shells] = [mesh, shellsOf(mesh)];
  if (!shells?.length) return undefined;
  let volume = 0;
  for (const shell of shells) {
    const [a, b, c] = cornersOf(points, shell[0] as Triangle, [0, 0, 0]);
    const on = a.map(
      (part, axis) => (part + (b[axis] as number) + (c[axis] as number)) / 3,
    ) as Point;
    let sixfold = 0;
    for (const triangle of shell) {
      const [p, q, r] = cornersOf(points, triangle, on);
      sixfold += dot(p, cross(q, r));
    }
    const depth = shells.filter((other) => other !== shell && encloses(points, other, on)).length;
    volume += ((-1) ** depth * Math.abs(sixfold)) / 6;
  }
  // The sum's last digits are noise.
  return Number(volume.toPrecision(12));
}
