import { hostname } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readHostsFile } from '../../src/data/hosts-file.js';
import { openReader } from '../../src/data/index.js';
import { built } from '../support/command.js';
import { folderOf } from '../support/projects.js';
import { expectFailure } from '../support/streams.js';

const LAYOUT = {
  dataRoot: 'data',
  subjects: '{subject}/MRI/',
  kinds: {
    image: { MRI: '{subject}/MRI/{subject}-full.nii', FA: '{subject}/fa.nii' },
    model: '{subject}/{space}/{name}.vtk',
    surface: '{subject}/Surf/{hemi}.{name}',
    colors: 'colors.txt',
  },
};
const FILES = [
  '007/MRI/007-full.nii',
  '007/fa.nii',
  '12/MRI/12-full.nii',
  'Dartel/y.nii',
  'colors.txt',
  '007/subject/a (1).vtk',
  '007/subject/._a (1).vtk',
  '007/diff/a (1).vtk',
  '007/Surf/lh.pial',
  '007/Surf/rh.pial',
];
const project = (layout = JSON.stringify(LAYOUT), more = {}) =>
  folderOf({
    'layout.json': layout,
    ...Object.fromEntries(FILES.map((path) => [`data/${path}`, path])),
    ...more,
  });

test('a layout finds its subjects, names, spaces and options on the disk', async () => {
  const reader = await openReader(project());
  const text = async (...args) => (await reader.get(...args)).text();
  expect(await reader.ids()).toEqual(['007', '12']);
  expect(await reader.get('image', 7, { index: true })).toEqual(['MRI', 'FA']);
  expect(await reader.get('image', 12, { index: true })).toEqual(['MRI']);
  expect(await reader.get('model', 7, { index: true })).toEqual(['a (1)']);
  expect(await text('Image', 7, { name: 'fa' })).toBe('007/fa.nii');
  expect(await text('model', 7)).toBe('007/subject/a (1).vtk');
  expect(await text('model', 7, { space: 'diff' })).toBe('007/diff/a (1).vtk');
  expect(await text('surface', 7, { name: 'pial', hemi: 'rh' })).toBe('007/Surf/rh.pial');
  expect(await text('colors')).toBe('colors.txt');
  await expectFailure(text('surface', 7, { hemi: '../lh' }), 'NOT_FOUND', 'There are: lh, rh');
});

test('a layout reads the same in UTF-16, with comments and backslashes, and a typo is named', async () => {
  const text = `\ufeff// mine\r\n${JSON.stringify({ ...LAYOUT, memroyMb: 1 }).replaceAll('/', '\\\\')}`;
  const warn = vi.fn();
  const reader = await openReader(project(Buffer.from(text, 'utf16le')), { warn });
  expect(await reader.get('image', 7, { index: true })).toEqual(['MRI', 'FA']);
  expect(warn.mock.calls).toEqual([[expect.stringMatching(/memroyMb.*memoryMb/)]]);
});

test.each([
  [{}, '"kinds" must be an object'],
  [{ kinds: { a: '../{subject}' } }, 'within the data root'],
  [{ kinds: { a: '/etc/{name}' } }, 'within the data root'],
  [{ kinds: { a: { b: 3 } } }, '"b" of the kind "a" must be a path template'],
  [{ kinds: { IDs: 'a' } }, 'cannot be called'],
  [{ kinds: {}, subjects: 'all/' }, 'must have a {subject}'],
  [{ kinds: {}, memoryMb: 'lots' }, 'memoryMb must be a number'],
])('the layout %j is refused', async (layout, message) => {
  await expectFailure(openReader(project(JSON.stringify(layout))), 'INVALID_ARGUMENT', message);
});

test("a project is found by its name, and set up from this host's section", async () => {
  const projects = folderOf({
    'kmc/reader.mjs': `import { BaseReader } from '${pathToFileURL(built('src/data/index.js'))}';
      export default class extends BaseReader { findSubjects() { return this.match('{subject}/', 'subject'); } }`,
    'kmc/kmc_hosts.cfg': `[default]\ndata root = /none\nmemory (mb) = 7\n[${hostname()}]\ndata root = ../data\ndynamic data root = made`,
    'data/3/a': '',
    'other.mjs': 'export default class {}',
  });
  vi.stubEnv('MUXLINE_PROJECTS', projects);
  onTestFinished(() => void vi.unstubAllEnvs());
  const reader = await openReader('kmc');
  expect([await reader.ids(), reader.dynamicRoot, reader.memoryCache.maxBytes]).toEqual([
    ['3'],
    join(projects, 'kmc/made'),
    7e6,
  ]);
  expect((await openReader('kmc', { memoryMb: 1 })).memoryCache.maxBytes).toBe(1e6);
  await expectFailure(openReader('kmx'), 'NOT_FOUND', 'There is no reader "kmx"');
  await expectFailure(openReader('other'), 'INVALID_ARGUMENT', 'must be a subclass of BaseReader');
});

const hosts = (content, host = 'Lab.example.org') =>
  readHostsFile(join(folderOf({ 'hosts.cfg': content }), 'hosts.cfg'), expect.unreachable, host);

test.each([
  '[lab]\ndata root = /data/é 1\nmemory (mb) = 20\n',
  '\ufeff; ours\r\n[ LAB ]\r\n  Data Root: "/data/é 1" ; fast\r\nMemory (MB)=20\r\n',
  Buffer.from(
    '\ufeff[DEFAULT]\nmemory (mb) = 20\n[lab.example.org]\ndata_root = /data/é 1',
    'utf16le',
  ),
])('a hosts file reads the same however it is saved (%#)', (content) => {
  expect(hosts(content)).toEqual({ dataRoot: '/data/é 1', memoryMb: 20 });
});

test.each([
  ['[other]\ndata root = /a', 'Add a section [Lab.example.org] or [default]'],
  ['data root = /a', 'line 1: expected a [host]'],
  ['[lab]\nmemory (mb) = 1,000', 'line 2: memory (mb) must be a number of megabytes, not "1,000"'],
])('the hosts file %j is refused', (content, message) => {
  expect(() => hosts(content)).toThrow(message);
});

test("a layout's optional parts fit subjects with and without them", async () => {
  const paths = [
    'a/scan',
    'a/scan_run-2',
    'a/ses-9/scan_run-3',
    'b/ses-1/scan_run-1',
    'b/ses-2/scan_run-1',
    'b/ses-2/[x]',
  ];
  const kinds = {
    image: '{subject}/[ses-{session?}/]{name}[_run-{run?}]',
    odd: '{subject}/ses-2/[{name}]',
  };
  const files = Object.fromEntries(paths.map((path) => [path, path]));
  const reader = await openReader(folderOf({ ...files, 'layout.json': JSON.stringify({ kinds }) }));
  const text = async (...request) => (await reader.get(...request)).text();
  expect(await reader.get('image', 'a', { index: true })).toEqual(['scan']);
  expect(await text('image', 'a')).toBe('a/scan');
  expect(await text('image', 'a', { run: 2 })).toBe('a/scan_run-2');
  expect(await text('image', 'b', { name: 'scan', session: 2 })).toBe('b/ses-2/scan_run-1');
  expect(await text('image', 'a', { run: 3 })).toBe('a/ses-9/scan_run-3');
  expect(await text('odd', 'b', { name: 'x' })).toBe('b/ses-2/[x]');
  await expectFailure(
    text('image', 'b', { name: 'scan' }),
    'INVALID_ARGUMENT',
    'Say which session. There are: 1, 2',
  );
  await expectFailure(text('image', 'a', { session: 1 }), 'NOT_FOUND', 'no session');
  const bad = folderOf({ 'layout.json': '{"kinds": {"image": "{subject}/{run?}"}}' });
  await expectFailure(openReader(bad), 'INVALID_ARGUMENT', 'bad optional part');
});

test("a layout's names follow the options given, and its spaces the name", async () => {
  const reader = await openReader(
    project(undefined, { 'data/007/Surf/rh.white': '', 'data/007/mni/b.vtk': 'b' }),
  );
  expect(await reader.get('surface', 7, { index: true, hemi: 'lh' })).toEqual(['pial']);
  expect(await (await reader.get('model', 7, { name: 'b' })).text()).toBe('b');
  await expectFailure(
    reader.get('model', 7, { name: 'b', space: 'diff' }),
    'NOT_FOUND',
    'There are: mni',
  );
});

test('a # in a hosts file is part of the path, as for Python, and gets a warning', () => {
  const [path, warnings] = [
    join(folderOf({ hosts: '[default]\ndata root = /x # note' }), 'hosts'),
    [],
  ];
  expect(readHostsFile(path, (warning) => warnings.push(warning)).dataRoot).toBe('/x # note');
  expect(warnings).toEqual([expect.stringContaining('line 2: the #')]);
});
