// @module-tag long
// The example runs from its build, in a hub of its own, since its workers need JavaScript.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readPolyData } from '../../examples/neuro-reader/vtk.js';
import { join as joinHub } from '../../src/index.js';
import { closeLater, scratchFolder } from '../support/cleanups.js';
import { addressOf, built, muxline } from '../support/command.js';
import { folderOf, study } from '../support/projects.js';
import { expectFailure } from '../support/streams.js';

async function served(layout = 'reader') {
  const [root, made] = [study(layout), scratchFolder()];
  const reader = built(`examples/neuro-reader/${layout}.js`);
  const hub = muxline([
    'serve',
    '--port',
    '0',
    '--reader',
    reader,
    '--data-root',
    root,
    '--dynamic-root',
    made,
  ]);
  closeLater({ close: () => hub.child.kill() && hub.result });
  const { data } = closeLater(await joinHub(await addressOf(hub)));
  return { get: (kind, options = {}) => data.get(kind, 7, options), data, root, made };
}

/** The voxel at a point in millimetres, in an upright image. */
function at({ dims: [nx, ny, nz], affine, data }, point, volume = 0) {
  const [x, y, z] = point.map((mm, axis) =>
    Math.round((mm - affine[axis][3]) / affine[axis][axis]),
  );
  return data[x + nx * (y + ny * (z + nz * volume))];
}
const rounded = (numbers) => Array.from(numbers, (each) => Math.round(1000 * each) / 1000 + 0);

test.each(['reader', 'by-tool'])('every kind is read, in its spaces (%s)', async (layout) => {
  const { get, data } = await served(layout);
  expect(await data.ids()).toEqual(['007']);
  expect(await get('image', { index: true })).toEqual(['MRI', 'FA', 'MD']);
  const mri = async (space, point) => at(await get('image', { name: 'MRI', space }), point);
  expect(await mri('subject', [2, 4, 6])).toBe(1162);
  expect(await mri('diff', [0, 4, 8])).toBeCloseTo(1204);
  expect(await mri('talairach', [4, 10, 6])).toBeCloseTo(1162);
  expect(await mri('dartel', [0, 10, 10])).toBeCloseTo(1100);
  expect(await mri('fmri-motor', [0, 10, 10])).toBeCloseTo(1260);
  const fa = async (options) => at(await get('image', { name: 'FA', ...options }), [10, 0, 0]);
  expect(await fa({})).toBeCloseTo(0.56, 5);
  expect([0.54, 0.58]).toContain(rounded([await fa({ interpolation: 'nearest' })])[0]);
  expect((await get('image', { name: 'FA', space: 'native' })).dims).toEqual([11, 11, 11]);
  expect(at(await get('dti'), [0, 0, 0], 2)).toBeCloseTo(200);
  const label = await get('label', { name: 'APARC', space: 'talairach' });
  expect([...new Set(label.data)].sort()).toEqual([0, 10, 49]);
  expect(label.table).toContainEqual({ label: 10, name: 'Left-Thalamus', color: [0, 118, 14] });
  expect(at(await get('fmri', { name: 'motor', contrast: 2 }), [0, 2, 0])).toBeCloseTo(12);
  expect(at(await get('bold', { name: 'MOTOR' }), [0, 4, 0], 3)).toBeCloseTo(308);

  expect(await get('surface', { index: true })).toEqual(['pial']);
  expect(await get('surface_scalar', { index: true })).toEqual(['thickness', 'aparc']);
  const surface = await get('surface', { hemi: 'r', scalars: 'thickness', space: 'talairach' });
  expect(rounded(surface.points.subarray(0, 6))).toEqual([20, 6, 0, 32, 6, 0]);
  expect([...surface.scalars.values]).toEqual([1, 2, 3, 4]);
  expect([...(await get('surface_scalar', { name: 'aparc' })).values]).toEqual([0, 0, -1, 0]);
  expect(await get('model', { space: 'talairach' })).toMatchObject({
    label: 10,
    color: [0, 118, 14],
    volume: 36,
  });

  const fibers = async (waypoints, operation = undefined) => [
    ...(await get('fibers', { waypoints, operation })).offsets,
  ];
  expect(await fibers([])).toEqual([0, 3, 5, 7]);
  expect(await fibers('left-thalamus')).toEqual([0, 3, 5]);
  expect(await fibers([10, 49])).toEqual([0, 3]);
  expect(await fibers([49, 'wm-lh-precentral'])).toEqual([0]);
  expect(await fibers([49, 'wm-lh-precentral'], 'or')).toEqual([0, 3, 5]);
  const across = await get('fibers', { waypoints: 49, scalars: 'FA' });
  expect(rounded(across.points)).toEqual([-12, 0, 0, 0, 0, 0, 12, 0, 0]);
  expect(rounded(across.scalars)).toEqual([0.34, 0.46, 0.58]);
});

test('points go to each space and back', async () => {
  const { get } = await served();
  const there = {
    talairach: [2, 8, 3],
    diff: [-3, 2, 3],
    dartel: [1, 2, 13],
    'fmri-MOTOR': [1, 6, 3],
    native: [1, 2, 3],
  };
  for (const [space, points] of Object.entries(there)) {
    expect(rounded(await get('points', { points: [1, 2, 3], space }))).toEqual(points);
    expect(rounded(await get('points', { points, from: space }))).toEqual([1, 2, 3]);
  }
  expect(
    rounded(await get('points', { points: there.diff, from: 'diff', space: 'dartel' })),
  ).toEqual(there.dartel);
  await expectFailure(
    get('dti', { space: 'mni' }),
    'NOT_FOUND',
    'subject, native, talairach, diff, dartel, fmri-MOTOR',
  );
});

test('a result is kept on disk, and made anew when a transform changes', async () => {
  const { get, root, made } = await served();
  const corner = async () =>
    rounded((await get('model', { space: 'talairach' })).points.subarray(0, 3));
  expect(await corner()).toEqual([0, 6, 0]);
  expect(readdirSync(join(made, 'muxline-cache'))).toHaveLength(1);
  writeFileSync(
    join(root, '007/Surf/talairach.xfm'),
    '\ufeff1 0 0 5 \r\n0 1 0 0\r\n0 0 1 0 ;\r\n\r\n',
  );
  expect(await corner()).toEqual([5, 0, 0]);
  writeFileSync(join(root, '007/Surf/talairach.xfm'), 'nothing');
  await expectFailure(corner(), 'HANDLER_FAILED', 'talairach.xfm does not end in 3 lines');
});

test('VTK files of version 5, with strips and CRLF, are read, and a bad one is named', () => {
  const read = (body) =>
    readPolyData(
      join(
        folderOf({
          'a.vtk': `# vtk DataFile Version 5.1\r\n\r\nASCII\r\nDATASET POLYDATA\r\n${body}`,
        }),
        'a.vtk',
      ),
    );
  const points = 'POINTS 4 double\r\n0 0 0 1 0 0\r\n0 1 0 1 1 0\r\n';
  const strip = (last) =>
    `${points}TRIANGLE_STRIPS 2 4\r\nOFFSETS vtktypeint64\r\n0 4\r\nCONNECTIVITY vtktypeint64\r\n0 1 2 ${last}\r\n`;
  expect([...read(strip(3)).triangles]).toEqual([0, 1, 2, 2, 1, 3]);
  expect(() => read(strip(4))).toThrow('a.vtk names a point that it does not have');
  expect(() => read('POINTS 4 float\r\n0 0 0')).toThrow('a.vtk is cut short');
});
