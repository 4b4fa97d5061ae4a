// examples/neuro-reader, packed and installed outside the checkout, beside independent tools.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { basename, delimiter, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { install, lastingFolder, npm, QUIETLY, ROOT } from '../../../bench/rig/builds.js';
import { join as joinHub } from '../../../src/index.js';
import { Dice } from '../../fuzz/dice.js';
import { mutateBytes } from '../../fuzz/mutate.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';
import { addressOf, start } from '../../support/command.js';
import { folderOf } from '../../support/projects.js';
import { expectFailure } from '../../support/streams.js';

const project = lastingFolder();
install(ROOT, project);
const source = join(project, 'source');
cpSync(join(ROOT, 'examples/neuro-reader'), source, {
  recursive: true,
  filter: (path) => !/neuro-reader\/(node_modules|dist)/.test(path),
});
npm(source, 'install', ...QUIETLY);
npm(project, 'install', ...QUIETLY, `./source/${npm(source, 'pack', '--silent').trim()}`);

const PATH = [join(project, 'node_modules/.bin'), process.env.PATH].join(delimiter);
const inside = (path) => import(join(project, 'node_modules/muxline-neuro/dist', path));
const command = (args, { cwd = scratchFolder(), env = {} } = {}) =>
  start('muxline', args, { cwd, env: { PATH, FREESURFER_HOME: '', ...env } });

/** It needs the packages of requirements.txt. */
function python(script, ...args) {
  const options = { maxBuffer: 2 ** 28, encoding: 'utf8' };
  const program = process.env.PYTHON ?? 'python3';
  return JSON.parse(
    execFileSync(program, [join(ROOT, 'test/integration/neuro', script), ...args], options),
  );
}

async function serve(reader, root, env = {}) {
  const made = scratchFolder();
  const flags = ['--reader', reader, '--data-root', root, '--dynamic-root', made];
  const hub = command(['serve', '--port', '0', ...flags], { env });
  closeLater({ close: () => hub.child.kill() && hub.result });
  const url = await addressOf(hub);
  return { data: closeLater(await joinHub(url)).data, made, url, hub };
}

async function sample(layout = '') {
  const root = scratchFolder();
  execFileSync(join(project, 'node_modules/.bin/muxline-neuro-sample'), [root, '007', layout]);
  const { data, made } = await serve(join('muxline-neuro', layout), root);
  return { get: (kind, options = {}) => data.get(kind, 7, options), data, root, made };
}

/** Numbers agree to the precision of 32 bits, at the scale of the largest in their list. */
function differences(ours, theirs, margin = 1e-5, path = '', scale = 1) {
  const differs = () => [
    `${path}: ${JSON.stringify(ours)?.slice(0, 80)}, not ${JSON.stringify(theirs).slice(0, 80)}`,
  ];
  if (typeof theirs === 'number')
    return Math.abs(ours - theirs) <= margin * Math.max(scale, Math.abs(theirs)) ? [] : differs();
  if (theirs === null || typeof theirs !== 'object') return ours === theirs ? [] : differs();
  if (!ours || (Array.isArray(theirs) && ours.length !== theirs.length)) return differs();
  const most = Object.values(theirs).reduce((most, each) => Math.max(most, Math.abs(each) || 0), 1);
  return Object.keys(theirs)
    .flatMap((key) =>
      differences(
        ours[key],
        theirs[key],
        margin,
        `${path}.${key}`,
        Array.isArray(theirs) ? most : 1,
      ),
    )
    .slice(0, 3);
}

test.each([
  ['nifti_cases.py', 'muxline-neuro', 50],
  ['braviz_cases.py', 'muxline-neuro', 47],
  ['freesurfer_cases.py', 'muxline-neuro/freesurfer', 40],
  ['bids_cases.py', 'muxline-neuro/bids', 58],
])('%s: %s gives what the other tools do', async (script, reader, count) => {
  const [root, files] = [scratchFolder(), scratchFolder()];
  const cases = python(script, root);
  expect.soft(cases).toHaveLength(count);
  const { data } = await serve(reader, root);
  for (const { request, item, failure, margin, vtk, whole } of cases) {
    const label = JSON.stringify(request).slice(0, 200);
    let got = await data.get(...request).catch(({ message }) => ({ message }));
    expect.soft(got?.message, label).toEqual(failure && expect.stringContaining(failure));
    if (got?.message) continue;
    if (vtk) {
      writeFileSync(join(files, 'item.vtk'), got);
      [got] = python('vtk_figures.py', join(files, 'item.vtk'));
    }
    if (whole) expect.soft(got, label).toEqual(item);
    else expect.soft(differences(got, item, margin), label).toEqual([]);
  }
});

test("MATLAB's own files are read as scipy reads them", async () => {
  const { readMat } = await inside('formats/matlab.js');
  const cases = python('matlab_cases.py', '.');
  expect(cases.length).toBeGreaterThan(50);
  for (const { request, item } of cases)
    expect.soft(differences(Object.fromEntries(readMat(...request)), item), request[0]).toEqual([]);
});

test('a data root with no subjects says what was looked for', async () => {
  const { data, url, hub } = await serve('muxline-neuro/bids', folderOf({ 'bert/mri/a.mgz': '' }));
  const why = 'There are no subjects: nothing in the data root matches sub-{subject}/';
  await expectFailure(data.get('image', 'bert'), 'NOT_FOUND', why);
  const { stdout, stderr } = await command(['data', 'ids', '-e', url]).result;
  expect([stdout, stderr]).toEqual(['', expect.stringContaining(why)]);
  hub.child.kill();
  expect((await hub.result).stderr).toContain(why);
});

test('a new run or sidecar in a BIDS folder is noticed', async () => {
  const root = scratchFolder();
  const image = join((await sample()).root, '007/MRI/007-MRI-full.nii.gz');
  cpSync(image, join(root, 'sub-1/anat/sub-1_run-1_T1w.nii.gz'));
  const { data } = await serve('muxline-neuro/bids', root);
  expect((await data.get('image', 1)).metadata).toEqual({});
  writeFileSync(join(root, 'T1w.json'), '\ufeff{"EchoTime": 1}\r\n');
  expect((await data.get('image', 1)).metadata).toEqual({ EchoTime: 1 });
  cpSync(image, join(root, 'sub-1/anat/sub-1_run-2_T1w.nii.gz'));
  await expectFailure(data.get('image', 1), 'INVALID_ARGUMENT', 'Say which run');
});

test("the colour table may be missing, or be the installation's", async () => {
  const [{ root, get }, home] = [await sample(), scratchFolder()];
  renameSync(join(root, 'FreeSurferColorLUT.txt'), join(home, 'FreeSurferColorLUT.txt'));
  expect((await get('label', { name: 'APARC' })).table).toEqual([]);
  await expectFailure(get('Label', { lut: true }), 'NOT_FOUND', 'FREESURFER_HOME');
  const { data } = await serve('muxline-neuro', root, { FREESURFER_HOME: home });
  expect(await data.get('Label', 7, { lut: true })).toHaveLength(4);
});

test('a random colour is one for each fiber, and stays in any selection', async () => {
  const { get } = await sample();
  const [all, one] = [
    await get('fibers', { color: 'rand' }),
    await get('fibers', { color: 'rand', waypoint: 3024 }),
  ];
  const colourAt = ({ colors }, point) => colors.subarray(3 * point, 3 * point + 3).join();
  expect(new Set([0, 1, 2, 3, 4, 5, 6].map((point) => colourAt(all, point))).size).toBe(3);
  expect(colourAt(one, 0)).toBe(colourAt(all, 3));
});

test('a config names the package, and a reader with no arguments follows the hosts file', async () => {
  const folder = join(project, 'lab');
  mkdirSync(join(folder, 'subjects/bert/mri'), { recursive: true });
  writeFileSync(join(folder, 'hosts.cfg'), '[default]\ndata root = subjects\n');
  const script =
    "import { autoReader } from 'muxline-neuro/freesurfer'; console.log(...await (await autoReader()).ids())";
  const ran = start(process.execPath, ['--input-type=module', '-e', script], { cwd: folder });
  expect(await ran.result).toMatchObject({ code: 0, stdout: 'bert\n' });
  writeFileSync(
    join(folder, 'hub.json'),
    '{"port": 0, "reader": "muxline-neuro/freesurfer", "dataRoot": "subjects"}',
  );
  const hub = command(['serve', join(folder, 'hub.json')]);
  closeLater({ close: () => hub.child.kill() && hub.result });
  expect(await closeLater(await joinHub(await addressOf(hub))).data.ids()).toEqual(['bert']);
});

test("the README's requests of its sample succeed, and its class is a reader", async () => {
  const readme = readFileSync(join(source, 'README.md'), 'utf8');
  const { root } = await sample();
  writeFileSync(join(project, 'own.js'), /```js\n(.*?)```/s.exec(readme)[1]);
  const own = await serve(join(project, 'own.js'), root);
  expect([...(await own.data.get('fibers', 7, { name: 'across', ids: true }))]).toEqual([0]);
  const { url } = await serve('muxline-neuro', root);
  const lines = readme.match(/^muxline data \w+ \w+ 7.*/gm);
  expect(lines.length).toBeGreaterThan(1);
  for (const line of lines) {
    const ran = start('sh', ['-c', line], {
      cwd: scratchFolder(),
      env: { PATH, MUXLINE_SERVER: url },
    });
    expect(await ran.result, line).toMatchObject({ code: 0, stderr: '' });
  }
});

/** The voxel at a point in millimetres, in an upright image. */
function at({ dims: [nx, ny, nz], affine, data }, point, volume = 0) {
  const [x, y, z] = point.map((mm, axis) =>
    Math.round((mm - affine[axis][3]) / affine[axis][axis]),
  );
  return data[x + nx * (y + ny * (z + nz * volume))];
}
const rounded = (numbers) => Array.from(numbers, (each) => Math.round(1000 * each) / 1000 + 0);

test.each(['', 'by-tool'])('every kind is read, in its spaces (%s)', async (layout) => {
  const { get, data } = await sample(layout);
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
  const { get } = await sample();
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
  const { get, root, made } = await sample();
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

test('VTK files of version 5, with strips and CRLF, are read, and a bad one is named', async () => {
  const { readPolyData } = await inside('formats/vtk.js');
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

test('a damaged file is read, or refused by its name', async () => {
  const { root } = await sample();
  const { tasks } = await inside('tasks.js');
  for (const { request } of python('matlab_cases.py', '.'))
    cpSync(request[0], join(root, basename(request[0])));
  const readers = [
    [/\.(nii|nii\.gz|mgz)$/, (await inside('formats/volume.js')).readImage],
    [/\.vtk$/, (await inside('formats/vtk.js')).readPolyData],
    [/\.(pial|white)$/, tasks.surface],
    [/\.annot$/, (path) => tasks.scalars(path, true)],
    [/\.(curv|thickness)$/, tasks.scalars],
    [/^test.*\.mat$/, (await inside('formats/matlab.js')).readMat],
  ];
  const [names, folder, dice] = [
    readdirSync(root, { recursive: true }),
    scratchFolder(),
    new Dice(1),
  ];
  for (const [ending, read] of readers) {
    const found = names.filter((name) => ending.test(name)).sort();
    expect(found, String(ending)).not.toEqual([]);
    for (let round = 0; round < Number(process.env.ROUNDS ?? 300); round++) {
      const name = dice.pick(found);
      const stored = readFileSync(join(root, name));
      const bytes = /z$/.test(name) && !dice.oneIn(10) ? gunzipSync(stored) : stored;
      // Mostly in the header, where the sizes are.
      const head = dice.pick([100, 400, bytes.length]);
      const path = join(folder, basename(name));
      writeFileSync(
        path,
        Buffer.concat([mutateBytes(bytes.subarray(0, head), dice), bytes.subarray(head)]),
      );
      try {
        read(path);
      } catch ({ message }) {
        expect.soft(message).toContain(basename(name));
      }
    }
  }
});

test('a table from a spreadsheet is read, or refused with the cause', async () => {
  const { readTsv, readStats } = await inside('formats/text.js');
  const saved = (content) => join(folderOf({ 'a.tsv': content }), 'a.tsv');
  expect(readTsv(saved('\ufeffname\tage\t\r\nZoë\t7\t\r\n'))).toEqual([{ name: 'Zoë', age: 7 }]);
  expect(() => readTsv(saved(Buffer.from('name\nZoë\n', 'latin1')))).toThrow('not in UTF-8');
  expect(() => readTsv(saved('name;age\na;7\n'))).toThrow('needs tabs');
  expect(() => readTsv(saved('A title\t\nname\tage\na\t7\n'))).toThrow('no name');
  expect(() => readStats(saved(''))).toThrow('no figures');
});
