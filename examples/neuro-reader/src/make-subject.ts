#!/usr/bin/env node
// Writes a small made-up subject. Its images are ramps and its transforms are shifts, so that the
// right answer in any space can be worked out by hand.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { encodeNifti } from './formats/nifti.js';
import { moveBy, type Point, scaling } from './geometry/affine.js';
import type { Grid, Image } from './geometry/sampling.js';
import { BY_SUBJECT, BY_TOOL, type Place, templatesOf } from './layouts.js';

const [root, subject = '007', layout] = process.argv.slice(2);
if (root === undefined) {
  console.error('Usage: muxline-neuro-sample FOLDER [SUBJECT] [by-tool]');
  process.exit(1);
}
const paths = layout === 'by-tool' ? BY_TOOL : BY_SUBJECT;

function write(
  place: Place,
  bindings: Record<string, string>,
  ...parts: (Buffer | string)[]
): void {
  const path = join(
    root as string,
    (templatesOf(place)[0] as string).replace(
      /\{(\w+)\}/g,
      (_all, name) => ({ subject, ...bindings })[name as 'subject'],
    ),
  );
  const bytes = Buffer.concat(parts.map((part) => Buffer.from(part)));
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, path.endsWith('.gz') ? gzipSync(bytes) : bytes);
}

const cube = (count: number, mm: number): Grid => ({
  dims: [count, count, count],
  affine: scaling([mm, mm, mm], [-20, -20, -20]),
});
const [FINE, COARSE, WIDE] = [
  cube(21, 2),
  cube(11, 4),
  { dims: [7, 7, 7], affine: scaling([10, 10, 10], [-30, -30, -30]) },
];

function image(
  { dims, affine }: Grid,
  more: number[],
  value: (point: Point, volume: number) => number,
  Kind: typeof Float32Array | typeof Int16Array = Float32Array,
): Image {
  const [size = 1] = dims;
  const move = moveBy(affine);
  const data = new Kind(more.reduce((product, each) => product * each, size ** 3)).map((_, at) => {
    const point = [0, 1, 2].map((axis) => Math.floor(at / size ** axis) % size) as Point;
    move(point);
    return value(point, Math.floor(at / size ** 3));
  });
  return { dims: [...dims, ...more], affine, data };
}

function writeWarps(place: Place, bindings: Record<string, string>, shift: Point): void {
  for (const [way, sign] of [
    ['forw', 1],
    ['back', -1],
  ] as const) {
    const field = image(
      WIDE,
      [1, 3],
      (point, axis) => (point[axis] as number) + sign * (shift[axis] as number),
    );
    write(place, { ...bindings, way }, ...encodeNifti(field));
  }
}

const ints = (...values: number[]): Buffer => Buffer.from(Int32Array.from(values).buffer).swap32();
const floats = (...values: number[]): Buffer =>
  Buffer.from(Float32Array.from(values).buffer).swap32();
const counted = (text: string): Buffer =>
  Buffer.concat([ints(text.length + 1), Buffer.from(`${text}\0`)]);
const vtk = (kind: string): string =>
  `# vtk DataFile Version 3.0\nmade up\n${kind}\nDATASET POLYDATA\n`;

write(
  paths.colours,
  {},
  '# No. Name R G B A\n0 Unknown 0 0 0 0\n10 Left-Thalamus 0 118 14 0\n49 Right-Thalamus 0 118 14 0\n3024 wm-lh-precentral 195 235 35 0\n',
);
write(
  paths.MRI,
  {},
  ...encodeNifti(image(FINE, [], ([x, y, z]) => 1000 + x + 10 * y + 20 * z, Int16Array)),
);
write(
  paths.APARC,
  {},
  ...encodeNifti(image(FINE, [], ([x]) => (x < -7 ? 10 : x > 7 ? 49 : 0), Int16Array)),
);
write(paths.WMPARC, {}, ...encodeNifti(image(FINE, [], ([, y]) => (y > 7 ? 3024 : 0), Int16Array)));
write(paths.FA, {}, ...encodeNifti(image(COARSE, [], ([x]) => 0.5 + x / 100)));
write(paths.MD, {}, ...encodeNifti(image(COARSE, [], ([, y]) => 1 + y / 100)));
write(paths.DTI, {}, ...encodeNifti(image(COARSE, [3], (_point, colour) => 100 * colour)));
// FLIRT's x runs the other way in these images, so a point of "diff" lies 4 mm further right in "subject".
write(paths.diffToSubject, {}, '1 0 0 -4\n0 1 0 0\n0 0 1 0\n0 0 0 1\n');
write(paths.subjectToDiff, {}, '1 0 0 4\n0 1 0 0\n0 0 1 0\n0 0 0 1\n');
write(
  paths.talairach,
  {},
  'MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n2 0 0 0\n0 1 0 6\n0 0 1 0;\n',
);
writeWarps(paths.dartel, {}, [0, 0, 10]);

const paradigm = 'MOTOR';
writeWarps(paths.fmriWarp, { paradigm }, [0, 4, 0]);
write(
  paths.bold,
  { paradigm },
  ...encodeNifti(image(COARSE, [5], ([, y], time) => y + 100 * time)),
);
for (const factor of [1, 2]) {
  const [header, voxels] = encodeNifti(
    image(COARSE, [], ([, y]) => factor * y),
    true,
  );
  write(`${templatesOf(paths.fmri)[0]}`, { paradigm, contrast: `000${factor}` }, header);
  write(
    `${templatesOf(paths.fmri)[0]}`.replace(/hdr$/, 'img'),
    { paradigm, contrast: `000${factor}` },
    voxels,
  );
}

const CORNERS = [0, 0, 0, 6, 0, 0, 0, 6, 0, 0, 0, 6];
const FACES = [0, 2, 1, 0, 1, 3, 0, 3, 2, 1, 2, 3];
for (const hemi of ['lh', 'rh']) {
  const scanner = `valid = 1\ncras   = ${hemi === 'lh' ? -10 : 10} 0 0\n`;
  write(
    paths.surface,
    { hemi, name: 'pial' },
    Buffer.of(255, 255, 254),
    'made up\n\n',
    ints(4, 4),
    floats(...CORNERS),
    ints(...FACES, 20),
    scanner,
  );
  write(
    paths.surface,
    { hemi, name: 'thickness' },
    Buffer.of(255, 255, 255),
    ints(4, 4, 1),
    floats(1, 2, 3, 4),
  );
  write(
    paths.surface,
    { hemi, name: 'aparc.annot' },
    ints(4, 0, 60, 1, 60, 2, 0, 3, 60, 1, -2, 1),
    counted('made up'),
    ints(1, 0),
    counted('precentral'),
    ints(60, 0, 0, 0),
  );
}
const polygons = [0, 3, 6, 9].map((at) => `3 ${FACES.slice(at, at + 3).join(' ')}\n`).join('');
write(
  paths.model,
  { name: 'Left-Thalamus' },
  vtk('ASCII'),
  `POINTS 4 float\n${CORNERS.join(' ')}\nPOLYGONS 4 16\n${polygons}`,
);
// In "diff": one fiber across both thalami, one from the left one forwards, and one that meets neither.
const fibers = floats(-16, 0, 0, -4, 0, 0, 8, 0, 0, -16, 0, 4, -4, 12, 4, -4, 0, -8, -4, 0, 8);
write(
  paths.fibers,
  {},
  vtk('BINARY'),
  'POINTS 7 float\n',
  fibers,
  '\nLINES 3 10\n',
  ints(3, 0, 1, 2, 2, 3, 4, 2, 5, 6),
  '\n',
);
