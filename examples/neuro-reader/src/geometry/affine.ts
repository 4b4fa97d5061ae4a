/** Four rows of four. */
export type Affine = number[][];
export type Point = [x: number, y: number, z: number];

type Row = [number, number, number, number];

const AXES = [0, 1, 2] as const;
const at = (matrix: Affine, row: number, column: number): number => matrix[row]?.[column] as number;

/** From its first twelve numbers, row by row. */
export function affineOf(numbers: ArrayLike<number>): Affine {
  return [
    ...AXES.map((row) =>
      Array.from({ length: 4 }, (_, column) => numbers[4 * row + column] as number),
    ),
    [0, 0, 0, 1],
  ];
}

export function scaling(
  [x, y, z]: readonly number[],
  [dx, dy, dz]: readonly number[] = [0, 0, 0],
): Affine {
  return affineOf([x, 0, 0, dx, 0, y, 0, dy, 0, 0, z, dz] as number[]);
}

/** The last is applied first. */
export function multiply(...matrices: Affine[]): Affine {
  return matrices.reduce((left, right) =>
    left.map((row) =>
      row.map((_, column) => row.reduce((sum, value, k) => sum + value * at(right, k, column), 0)),
    ),
  );
}

function cofactor(m: Affine, row: number, column: number): number {
  const [r1, r2, c1, c2] = [(row + 1) % 3, (row + 2) % 3, (column + 1) % 3, (column + 2) % 3];
  return at(m, r1, c1) * at(m, r2, c2) - at(m, r1, c2) * at(m, r2, c1);
}

export function determinant(matrix: Affine): number {
  return AXES.reduce<number>(
    (sum, column) => sum + at(matrix, 0, column) * cofactor(matrix, 0, column),
    0,
  );
}

export function invert(matrix: Affine): Affine {
  const size = determinant(matrix);
  if (!size) throw new Error('An affine has no inverse');
  const rows = AXES.map((row) => AXES.map((column) => cofactor(matrix, column, row) / size));
  return affineOf(
    rows.flatMap((row) => [
      ...row,
      -row.reduce((sum, value, k) => sum + value * at(matrix, k, 3), 0),
    ]),
  );
}

export function voxelSizes(matrix: Affine): number[] {
  return AXES.map((column) => Math.hypot(...AXES.map((row) => at(matrix, row, column))));
}

/** Moves a point in place, so that a loop over voxels makes no garbage. */
export type Move = (point: Point) => void;

export function moveBy(matrix: Affine): Move {
  const [[a, b, c, d], [e, f, g, h], [i, j, k, l]] = matrix as [Row, Row, Row];
  return (point) => {
    const [x, y, z] = point;
    point[0] = a * x + b * y + c * z + d;
    point[1] = e * x + f * y + g * z + h;
    point[2] = i * x + j * y + k * z + l;
  };
}

export function inTurn(...moves: Move[]): Move {
  return (point) => {
    for (const move of moves) move(point);
  };
}

/** `points` holds x, y and z for each. */
export function movePoints(points: ArrayLike<number>, move: Move): Float32Array {
  const moved = new Float32Array(points.length);
  const point: Point = [0, 0, 0];
  for (let start = 0; start < points.length; start += 3) {
    for (const axis of AXES) point[axis] = points[start + axis] as number;
    move(point);
    moved.set(point, start);
  }
  return moved;
}
