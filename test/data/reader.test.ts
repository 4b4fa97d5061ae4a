import {
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { pack } from '../../src/data/disk-cache.js';
import { BaseReader } from '../../src/data/index.js';
import { unpack } from '../../src/services/data/packing.js';
import { scratchFolder } from '../support/cleanups.js';
import { folderOf, readerOf } from '../support/projects.js';
import { deferred, expectFailure, until } from '../support/streams.js';

function notes(options = {}, own = {}) {
  const dataRoot = folderOf({ '007/a.txt': 'one', '007/b.txt': 'two', '010/a.txt': 'ten' });
  const load = vi.fn(async ({ source, space, options }) => ({
    text: readFileSync(await source('{subject}/{name}.txt'), 'utf8'),
    numbers: Float32Array.of(1, 2),
    space,
    ...options,
  }));
  const kinds = {
    Note: {
      load,
      index: () => ['a', 'b'],
      spaces: () => ['subject', 'far'],
      options: ['depth'],
      ...own,
    },
    loud: {
      load: async ({ get, subject }) =>
        (await get('note', subject, { name: 'a' })).text.toUpperCase(),
    },
  };
  const another = () => readerOf(kinds, { dataRoot, ...options });
  return { reader: another(), another, load, dataRoot };
}

test('the base reader has empty lists, and finds nothing', async () => {
  const reader = new BaseReader();
  expect([await reader.get('ids'), await reader.get('image', 1, { index: true })]).toEqual([
    [],
    [],
  ]);
  await expectFailure(reader.get('image', 1), 'NOT_FOUND', 'There are none');
});

test('kinds, names, spaces and options ignore letter case, and ids their padding', async () => {
  const { reader, load } = notes();
  expect(await reader.get('IDS')).toEqual(['007', '010']);
  expect(await reader.get('note', 7, { index: true })).toEqual(['a', 'b']);
  const item = { text: 'two', space: 'far', depth: 2 };
  expect(await reader.get('NOTE', 7, { name: 'B', space: 'Far', Depth: 2 })).toMatchObject(item);
  expect(await reader.get('note', '007', { depth: 2, name: 'b', space: 'far' })).toMatchObject(
    item,
  );
  expect(load).toHaveBeenCalledTimes(1);
  expect((await reader.get('note', 10, { name: 'a' })).space).toBe('subject');
});

test.each([
  [['scan', 7], 'NOT_FOUND', 'no kind "scan". There are: Note, loud'],
  [['constructor', 7], 'NOT_FOUND', 'There are: Note, loud'],
  [['note', 8], 'NOT_FOUND', 'no subject 8. There are: 007, 010'],
  [['note', 7, { name: 'c' }], 'NOT_FOUND', '"c". There are: a, b'],
  [['note', 7], 'INVALID_ARGUMENT', 'Say which name of Note. There are: a, b'],
  [['note', 7, { name: 'a', space: 'near' }], 'NOT_FOUND', 'There are: subject, far'],
  [['note', 7, { name: 'a', deep: 1 }], 'INVALID_ARGUMENT', 'It has: name, space, index, depth'],
  [['note', 10, { name: 'b' }], 'NOT_FOUND', 'has no file 010/b.txt'],
])('%j says what there is', async (args, code, message) => {
  await expectFailure(notes().reader.get(...args), code, message);
});

test('gets at the same time share one load, and each caller has its own copy', async () => {
  const { reader, load } = notes();
  const get = () => reader.get('note', 7, { name: 'a' });
  const [first, second] = await Promise.all([get(), get(), get()]);
  first.numbers[0] = 9;
  first.text = 'changed';
  (await load.mock.results[0].value).numbers[1] = 9;
  for (const item of [second, await get()])
    expect([item.text, ...item.numbers]).toEqual(['one', 1, 2]);
  expect(load).toHaveBeenCalledTimes(1);
  reader.memoryCache.clear();
  expect(reader.memoryCache.bytes).toBe(0);
  await get();
  expect(load).toHaveBeenCalledTimes(2);
});

test('a load that fails is not kept', async () => {
  const { reader, load } = notes();
  load.mockRejectedValueOnce(new Error('not yet'));
  await expect(reader.get('loud', 7)).rejects.toThrow('not yet');
  expect(await reader.get('loud', 7)).toBe('ONE');
});

test('the memory cache keeps within its size, and drops what was used longest ago', async () => {
  const load = vi.fn(({ options }) => new Uint8Array(options.size ?? 100_000));
  const reader = readerOf(
    { blob: { shared: true, options: ['n', 'size'], load } },
    { memoryMb: 1 },
  );
  for (let n = 1; n <= 100; n++) {
    await reader.get('blob', undefined, { n });
    await reader.get('blob', undefined, { n: 0 });
    expect(reader.memoryCache.bytes).toBeLessThanOrEqual(1e6);
  }
  expect(load).toHaveBeenCalledTimes(101);
  expect(await reader.get('blob', undefined, { size: 2e6 })).toHaveLength(2e6);
  expect(reader.memoryCache.bytes).toBeGreaterThan(8e5);
  expect(reader.memoryCache.bytes).toBeLessThanOrEqual(1e6);
});

test('neither cache serves a changed source, even of the same size and date', async () => {
  const { reader, another, load, dataRoot } = notes(
    { dynamicRoot: scratchFolder() },
    { persist: true },
  );
  expect([await reader.get('loud', 7), await another().get('loud', 7)]).toEqual(['ONE', 'ONE']);
  expect(load).toHaveBeenCalledTimes(1);
  const path = join(dataRoot, '007/a.txt');
  for (const [text, asked] of [
    ['uno', reader],
    ['ein', another()],
  ]) {
    const { atime, mtime } = statSync(path);
    writeFileSync(path, text);
    utimesSync(path, atime, mtime);
    expect(await asked.get('loud', 7)).toBe(text.toUpperCase());
  }
});

test('a get that follows a change does not share a load from before it', async () => {
  const { reader, load, dataRoot } = notes();
  const [read, gate] = [deferred(), deferred()];
  load.mockImplementationOnce(async ({ source }) => {
    const text = readFileSync(await source('007/a.txt'), 'utf8');
    read.resolve();
    await gate.promise;
    return { text };
  });
  const early = reader.get('note', 7, { name: 'a' });
  await read.promise;
  writeFileSync(join(dataRoot, '007/a.txt'), 'newer');
  const ids = vi.spyOn(reader, 'ids');
  const late = reader.get('note', 7, { name: 'a' });
  await until(() => expect(ids).toHaveResolved());
  gate.resolve();
  expect([(await early).text, (await late).text]).toEqual(['one', 'newer']);
});

test('no option or link leads out of the roots', async () => {
  const outside = folderOf({ 'secret.txt': 'secret' });
  const dataRoot = folderOf({ '007/a.txt': 'one' });
  symlinkSync(join(outside, 'secret.txt'), join(dataRoot, '007/link.txt'));
  symlinkSync(outside, join(dataRoot, 'away'));
  const load = ({ file, options }) => file('{subject}/{which}.txt', options);
  const reader = readerOf(
    { any: { options: ['which'], load } },
    { dataRoot, dynamicRoot: scratchFolder() },
  );
  expect(await (await reader.get('any', 7, { which: 'a' })).text()).toBe('one');
  expect(await reader.ids()).toEqual(['007']);
  for (const subject of ['..', 'away', outside, '007/..'])
    await expectFailure(reader.get('any', subject, { which: 'secret' }), 'NOT_FOUND');
  for (const which of ['../away/secret', `${outside}/secret`, 'a\0'])
    await expectFailure(reader.get('any', 7, { which }), 'INVALID_ARGUMENT');
  await expectFailure(reader.get('any', 7, { which: 'link' }), 'FORBIDDEN');
  await expectFailure(reader.dynamicPath('../x'), 'FORBIDDEN');
});

test('the dynamic root is made and cleared, but never with the data in it', async () => {
  const folder = folderOf({ 'data/007/a.txt': 'one' });
  const [dataRoot, dynamicRoot] = [join(folder, 'data'), join(folder, 'made/here')];
  const reader = readerOf({}, { dataRoot, dynamicRoot });
  await reader.initialize();
  writeFileSync(await reader.dynamicPath('x'), '');
  await reader.clearDynamicRoot();
  expect(readdirSync(dynamicRoot)).toEqual([]);
  await expectFailure(
    readerOf({}, { dataRoot, dynamicRoot: folder }).clearDynamicRoot(),
    'FORBIDDEN',
  );
  await expectFailure(
    readerOf({}, { dataRoot, dynamicRoot: join(dataRoot, '007') }).clearDynamicRoot(),
    'INVALID_ARGUMENT',
    'only ever read',
  );
  expect(existsSync(join(dataRoot, '007/a.txt'))).toBe(true);
  await expectFailure(
    readerOf({}, { dataRoot: join(folder, 'none') }).initialize(),
    'NOT_FOUND',
    'the data root',
  );
});

test('any value comes back from its packed form', async () => {
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(
        fc.string(),
        fc.boolean(),
        fc.double().map((n) => n + 0),
        fc.uint8Array(),
        fc.float64Array(),
        fc.int16Array(),
        fc.bigInt64Array(),
      ),
      fc.array(tie('value')),
      fc.dictionary(fc.constantFrom('$', 'a', '__proto__'), tie('value'), {
        noNullPrototype: true,
      }),
    ),
  }));
  await fc.assert(
    fc.asyncProperty(value, async (each) => void expect(unpack(await pack(each))).toEqual(each)),
    { seed: 1 },
  );
  await expectFailure(pack({ when: new Date() }), 'INVALID_ARGUMENT', 'not a Date');
});

test('what is made from a link, a list or a missing item follows them', async () => {
  const dataRoot = folderOf({ '007/v1': '1', '007/v2': '2' });
  const link = join(dataRoot, '007/now');
  const kept = (load) => ({ persist: true, load });
  const reader = readerOf(
    {
      now: { load: ({ file }) => file('{subject}/now') },
      text: kept(({ get }) =>
        get('now', 7).then(
          (file) => file.text(),
          () => 'none',
        ),
      ),
      all: kept(({ get }) => get('ids')),
    },
    { dataRoot, dynamicRoot: scratchFolder() },
  );
  expect([await reader.get('text', 7), await reader.get('all', 7)]).toEqual(['none', ['007']]);
  for (const version of ['1', '2']) {
    rmSync(link, { force: true });
    symlinkSync(`v${version}`, link);
    expect(await reader.get('text', 7)).toBe(version);
  }
  symlinkSync('007', join(dataRoot, '008'));
  expect(await reader.get('all', 7)).toEqual(['007', '008']);
});

test('a file that changes under its stream is an error', async () => {
  const dataRoot = folderOf({ a: 'A'.repeat(1e6) });
  const file = await readerOf(
    { a: { shared: true, load: ({ file }) => file('a') } },
    { dataRoot },
  ).get('a');
  const stream = file.stream().once('data', () => writeFileSync(join(dataRoot, 'a'), 'B'));
  await expectFailure(stream.toArray(), 'CANCELED', 'has changed');
});

test('two readers of one name keep their entries apart, and an item cannot need itself', async () => {
  const dynamicRoot = scratchFolder();
  const get = (load) =>
    readerOf({ a: { shared: true, persist: true, load } }, { dynamicRoot }).get('a');
  expect([await get(() => 'A'), await get(() => 'B')]).toEqual(['A', 'B']);
  await expectFailure(
    get((query) => query.get('a')),
    'INVALID_ARGUMENT',
    'made from itself',
  );
});
