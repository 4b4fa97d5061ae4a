import * as fs from 'node:fs';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { createHub } from '../../../src/index.js';
import { excluderOf, nameMatcher } from '../../../src/services/files/node/globs.js';
import { partPathOf } from '../../../src/services/files/node/parts.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';
import { namesIn, save, setUp } from '../../support/files.js';
import { expectFailure, until } from '../../support/streams.js';

test('several sources go into one folder, the hub expands patterns, and one failure stops no other', async () => {
  const { top, root, local, files } = await setUp();
  const sources = ['a.txt', 'b.txt', 'd/c.txt', '.e.txt', 'f[1].txt'].map((path) =>
    save(`${local}/${path}`, path),
  );
  expect(await files.putAll([...sources, `${local}/d`], 'all')).toMatchObject({ files: 6 });
  expect(
    await files.getAll(['all/[a-b].t?t', 'a*/d/*', 'all/f[1].txt'], `${top}/some`),
  ).toMatchObject({ files: 4 });
  expect(namesIn(`${top}/some`)).toEqual(['a.txt', 'b.txt', 'c.txt', 'f[1].txt']);
  await expectFailure(
    files.getAll(['all/*.nii', 'all/*.txt'], `${top}/rest`),
    'NOT_FOUND',
    '*.nii',
  );
  expect(namesIn(`${top}/rest`)).toEqual(['a.txt', 'b.txt', 'c.txt', 'f[1].txt']);
  const twin = save(`${local}/d/a.txt`, 'another');
  await expectFailure(files.putAll([sources[0], twin], 'twins/'), 'INVALID_ARGUMENT', 'same name');
  expect(fs.readFileSync(`${root}/twins/a.txt`, 'utf8')).toBe('a.txt');
  await expectFailure(
    files.put(Buffer.from('x'), 'x', { dryRun: true }),
    'INVALID_ARGUMENT',
    'dry',
  );
});

test.each([
  ['*.tmp', 't/a/b.tmp t/.tmp', 't/a.tmp.x'],
  ['/top', 't/top', 't/a/top top'],
  ['build/', 't/a/build/', 't/a/build'],
  ['a/*.o', 't/a/x.o t/b/a/x.o', 't/a/b/x.o t/ba/x.o'],
  ['src/***', 't/src/', 't/src t/srcs/'],
  ['a/**.o', 't/a/b/x.o', 't/b/x.o'],
  ['[!a-c]\\*', 't/d*', 't/a* t/dd'],
])('%s excludes as in rsync', (pattern, matching, others) => {
  const excluded = (path) => excluderOf([pattern])(path.replace(/\/$/, ''), path.endsWith('/'));
  expect(matching.split(' ').filter(excluded).join(' ')).toBe(matching);
  expect(others.split(' ').filter(excluded)).toEqual([]);
});

test('a pattern that would keep a regular expression busy for years is matched', () => {
  expect(nameMatcher(`${'*a'.repeat(100)}b`)('a'.repeat(255))).toBe(false);
});

test('a listing can be recursive, be left early, or show the part files, which can be removed', async () => {
  const { root, files, peer } = await setUp();
  for (const path of ['d/b', 'd/a/x', 'e']) fs.chmodSync(save(`${root}/${path}`, path), 0o640);
  const part = save(partPathOf(`${root}/d/never`), 'half').slice(root.length + 1);
  const names = async (options) => (await files.list('', options)).map(({ name }) => name);
  expect(await names({ recursive: true })).toEqual(['d', 'd/a', 'd/a/x', 'd/b', 'e']);
  expect(await names({ recursive: true, parts: true })).toEqual([part]);
  expect(await files.stat('d/b')).toMatchObject({ name: 'b', type: 'file', size: 3, mode: 0o640 });
  for await (const _ of files.entries('d')) break;
  await until(() => expect(peer.dispatcher.stats().streams).toEqual([]));
  await files.remove(part);
  await files.makeFolder('only/parts');
  save(partPathOf(`${root}/only/parts/never`), 'half');
  await files.remove('only/parts');
  expect(namesIn(root)).toEqual(['d', 'd/a', 'd/a/x', 'd/b', 'e', 'only']);
});

test('abandoned part files expire, and nothing else does', async () => {
  const root = scratchFolder();
  const [old, fresh] = ['old', 'fresh'].map((name) =>
    save(partPathOf(`${root}/d/${name}`), 'half'),
  );
  for (const path of [old, save(`${root}/d/file`, '')]) fs.utimesSync(path, 1, 1);
  closeLater(await createHub({ port: 0, files: root, expirePartsMs: 3_600_000 }));
  await until(() => expect(fs.existsSync(old)).toBe(false));
  expect([fresh, `${root}/d/file`].map(fs.existsSync)).toEqual([true, true]);
});

test('files and folders move, but never outside, and no link that leads outside does', async () => {
  const { top, root, files } = await setUp();
  for (const path of ['a', 'd/b', 'holder/f']) save(`${root}/${path}`, path);
  fs.symlinkSync('b', `${root}/d/link`);
  fs.symlinkSync(top, `${root}/holder/out`);
  fs.symlinkSync(`${root}/holder`, `${root}/absolute`);
  fs.symlinkSync('../a', `${root}/holder/up`);
  await expectFailure(files.move('holder/up', 'up'), 'FORBIDDEN', 'link');
  expect(await files.move('a', 'd')).toBe('d/a');
  expect(await files.move('d', 'new/deep/')).toBe('new/deep/d');
  expect(await text(files.read('new/deep/d/link'))).toBe('d/b');
  for (const [from, to] of [
    ['holder/out', 'x'],
    ['holder', 'x'],
    ['absolute', 'x'],
    ['new', 'holder/out/x'],
    ['new', '../x'],
    ['', 'x'],
  ])
    await expectFailure(files.move(from, to), 'FORBIDDEN');
  await expectFailure(files.move('new', 'new/deep'), 'INVALID_ARGUMENT', 'itself');
  await expectFailure(files.move('none', 'x'), 'NOT_FOUND', 'none');
});
