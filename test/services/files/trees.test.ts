import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { partPathOf } from '../../../src/services/files/node/parts.js';
import { eachWay, hashOf, namesIn, save, setUp, treeOf } from '../../support/files.js';
import { expectFailure, KiB, MiB, noise, sha256, until } from '../../support/streams.js';

const asRoot = process.getuid() === 0;

describe.each(['put', 'get'])('a %s of a folder', (verb) => {
  test('makes any tree equal to its source, whatever was there before', {
    tags: 'long',
  }, async () => {
    const { from, to, copy } = await eachWay(verb);
    const folders = fc.array(fc.constantFrom('a', 'B', 'é', 'a b'), { maxLength: 3 });
    const sizes = fc.constantFrom(0, 1, 5000, 20 * KiB, 128 * KiB - 1, 128 * KiB, 300 * KiB);
    const files = fc.array(fc.tuple(folders, fc.constantFrom('f', 'F', '.g'), sizes, fc.nat(2)));
    let run = 0;
    const property = async (before, after, preserve) => {
      const name = `t${run++}`;
      for (const [top, tree] of [
        [to, before],
        [from, after],
      ]) {
        fs.mkdirSync(`${top}/${name}`);
        for (const [parts, file, size, seed] of tree) {
          const path = save([top, name, ...parts, file].join('/'), noise(size, seed + 1));
          if (top === to) fs.utimesSync(path, 1, 1);
        }
      }
      const result = await copy(name, { delete: true, preserve });
      expect(treeOf(`${to}/${name}`)).toEqual(treeOf(`${from}/${name}`));
      const again = await copy(name, { delete: true, preserve });
      expect(again).toEqual({ ...result, reusedBytes: result.size, deleted: 0 });
    };
    await fc.assert(fc.asyncProperty(files, files, fc.boolean(), property), { numRuns: 25 });
  });

  test('goes beyond its window in one conversation, and progress ends at the total', {
    tags: 'long',
  }, async () => {
    const { from, to, copy, peer } = await eachWay(verb);
    for (let n = 0; n < 4500; n++) save(`${to}/t/${n % 7}/${n}`, `${n % 10}`);
    fs.cpSync(`${to}/t`, `${from}/t`, { recursive: true });
    for (const n of [1, 2200, 4499]) save(`${from}/t/${n % 7}/${n}`, 'x');
    const [streams, reports] = [new Set(), []];
    const onProgress = (progress) => {
      if (reports.push(progress) % 100 === 0)
        for (const { id } of peer.dispatcher.stats().streams) streams.add(id);
    };
    expect(await copy('t', { onProgress })).toMatchObject({ files: 4500, reusedBytes: 4497 });
    expect([streams.size, reports.at(-1)]).toEqual([1, { bytes: 4500, total: 4500 }]);
    expect(reports.every(({ bytes }, at) => bytes >= (reports[at - 1]?.bytes ?? 0))).toBe(true);
    expect(treeOf(`${to}/t`)).toEqual(treeOf(`${from}/t`));
  });

  test('with preserve, copies permissions and times but no special bits, and then reads nothing', async () => {
    const { from, to, copy } = await eachWay(verb);
    const times = { 't/d/f': 1_234_567_890.123456, 't/old': -1000.5, 't/d': 5, t: 7 };
    fs.chmodSync(save(`${from}/t/d/f`, 'one'), 0o6751);
    fs.chmodSync(save(`${from}/t/old`, 'two'), 0o400);
    fs.chmodSync(`${from}/t/d`, 0o1750);
    const stamp = () => {
      for (const [path, time] of Object.entries(times))
        fs.utimesSync(`${from}/${path}`, 0, String(time));
    };
    stamp();
    await copy('t', { preserve: true });
    for (const path of Object.keys(times)) {
      const [source, target] = [from, to].map((top) => fs.statSync(`${top}/${path}`));
      expect(target.mode & 0o7777).toBe(source.mode & 0o777);
      expect(target.mtimeMs).toBeCloseTo(source.mtimeMs, 2);
    }
    save(`${from}/t/d/f`, 'ONE');
    stamp();
    fs.chmodSync(`${from}/t/d/f`, 0o600);
    await copy('t', { preserve: true });
    const copied = `${to}/t/d/f`;
    expect([fs.readFileSync(copied, 'utf8'), fs.statSync(copied).mode & 0o777]).toEqual([
      'one',
      0o600,
    ]);
    await copy('t');
    expect(fs.readFileSync(copied, 'utf8')).toBe('ONE');
  });

  test('deletes inside its target alone, spares what is excluded or skipped, and can run dry', async () => {
    const { from, to, copy } = await eachWay(verb);
    for (const path of ['kept', 'new/f', 'a.tmp', 'linked/f']) save(`${from}/t/${path}`, path);
    fs.symlinkSync('.', `${from}/t/loop`);
    for (const path of ['kept', 'gone', 'old/x', 'old/y.tmp', 'older/z', 'loop/mine'])
      save(`${to}/t/${path}`, path);
    save(`${to}/beside/other`, '');
    fs.symlinkSync('../beside', `${to}/t/linked`);
    fs.symlinkSync('../beside', `${to}/t/out`);
    const [before, reports] = [namesIn(to), []];
    const options = { delete: true, exclude: ['*.tmp'] };
    const onEntry = ({ outcome, path }) => outcome === 'same' || reports.push(`${outcome} ${path}`);
    const dry = await copy('t', { ...options, dryRun: true, onEntry });
    expect(namesIn(to)).toEqual(before);
    const foretold = reports.splice(0).sort();
    expect(await copy('t', { ...options, onEntry })).toEqual(dry);
    expect(reports.sort()).toEqual(foretold);
    expect(dry).toMatchObject({ files: 3, deleted: 5, skipped: ['loop'] });
    expect(namesIn(to).join(' ')).toBe(
      'beside beside/f beside/other t t/kept t/linked t/loop t/loop/mine t/new t/new/f t/old t/old/y.tmp',
    );
  });

  test('does not delete what it has just written through a link', async () => {
    const { from, to, copy } = await eachWay(verb);
    save(`${from}/t/latest`, 'new');
    save(`${to}/t/v1`, 'older');
    fs.symlinkSync('v1', `${to}/t/latest`);
    await copy('t', { delete: true });
    expect(fs.readFileSync(`${to}/t/latest`, 'utf8')).toBe('new');
  });

  test('goes on past entries that cannot be written, names them, and deletes nothing', async () => {
    const { from, to, copy } = await eachWay(verb);
    for (const path of ['a', 'file', 'folder/inner', 'z']) save(`${from}/t/${path}`, path);
    for (const path of ['file/inner', 'folder', 'extra']) save(`${to}/t/${path}`, 'old');
    const failed = [];
    const onEntry = ({ error, path }) => error && failed.push(path);
    const message = '2 entries failed, 2 files did not, and nothing was deleted';
    await expect(copy('t', { delete: true, onEntry })).rejects.toThrow(message);
    expect(failed.sort()).toEqual(['t/file', 't/folder']);
    expect(namesIn(`${to}/t`)).toEqual(['a', 'extra', 'file', 'file/inner', 'folder', 'z']);
  });

  test('is not itself excluded, and deletes a name that is not UTF-8', async () => {
    const { from, to, copy } = await eachWay(verb);
    for (const path of ['t/f', 't/sub/t']) save(`${from}/${path}`, '');
    fs.mkdirSync(`${to}/t`);
    fs.writeFileSync(Buffer.concat([Buffer.from(`${to}/t/caf`), Buffer.of(0xe9)]), '');
    await copy('t', { exclude: ['t'], delete: true });
    expect(namesIn(to)).toEqual(['t', 't/f', 't/sub']);
  });

  test('stops when a callback throws, or its signal aborts', async () => {
    const { from, copy } = await eachWay(verb);
    for (let n = 0; n < 20; n++) save(`${from}/t/${n}`, noise(200 * KiB, n + 1));
    const refuse = () => {
      throw new Error('no more');
    };
    await expectFailure(copy('t', { onProgress: refuse }), 'CANCELED', 'onProgress threw: no more');
    await expectFailure(copy('t', { onEntry: async () => refuse() }), 'CANCELED', 'onEntry threw');
    await expectFailure(copy('t', { signal: AbortSignal.abort() }), 'CANCELED');
  });

  test.runIf(asRoot)("keeps a replaced file's owner and group", async () => {
    const { from, to, copy } = await eachWay(verb);
    save(`${from}/t/f`, 'new');
    fs.chownSync(save(`${to}/t/f`, 'older'), 12345, 12346);
    fs.chmodSync(`${to}/t/f`, 0o640);
    await copy('t');
    expect(fs.statSync(`${to}/t/f`)).toMatchObject({
      size: 3,
      uid: 12345,
      gid: 12346,
      mode: 0o100640,
    });
  });

  test('leaves no part file of a file that has turned out the same, or was set aside at a crash', async () => {
    const { from, to, copy } = await eachWay(verb);
    const bytes = noise(50 * KiB);
    for (const path of [`${from}/t/same`, `${to}/t/same`, `${from}/t/resumed`]) save(path, bytes);
    save(partPathOf(`${to}/t/same`), 'stale');
    const part = save(partPathOf(`${to}/t/resumed`), bytes.subarray(0, 10));
    save(partPathOf(part), bytes.subarray(0, 1000));
    expect(await copy('t')).toMatchObject({ reusedBytes: bytes.length + 1000 });
    expect(treeOf(`${to}/t`)).toEqual(treeOf(`${from}/t`));
  });
});

test.runIf(fs.existsSync('/proc/version'))(
  'a stated size is not trusted, in a folder either',
  async () => {
    const { root, local, files } = await setUp();
    const made = ['/proc/version', '/sys/devices/system/cpu/online'].filter(fs.existsSync);
    // Enough for the thread that reads small files in batches.
    for (let n = 0; n < 300; n++) fs.symlinkSync(made[n % made.length], `${local}/${n}`);
    save(`${root}/t/0`, '');
    await files.put(local, 't');
    expect(treeOf(`${root}/t`)).toEqual(treeOf(local));
  },
);

const file = { type: 'entry', kind: 'file', name: 'f', depth: 0, size: 1 };

test.each([2, 40])('a newer put takes one file over from a stalled push of %i', async (count) => {
  const { root, peer } = await setUp();
  const path = count === 2 ? '' : 'f0';
  const stream = peer.dispatcher.openStream('muxline/files/push', { meta: { path } });
  const say = (line) => stream.write(`${JSON.stringify(line)}\n`);
  let heard = '';
  stream.on('data', (chunk) => {
    heard += chunk;
  });
  for (let id = 0; id < count; id++) say({ ...file, name: `f${id}`, size: 0 });
  await until(() => expect(heard.match(/offer/g)).toHaveLength(count));
  say({ type: 'begin', id: 0, offset: 0 });
  await until(() => expect(namesIn(root)).toHaveLength(1));
  for (let id = 1; id < count; id++) say({ type: 'whole', id, size: 0, sha256: sha256('') });
  await peer.files
    .put(Buffer.from('newer'), 'f0')
    .catch(({ code }) => expect(code).toBe('CANCELED'));
  await until(() => expect(heard.match(/done/g)).toHaveLength(count));
  expect([heard, heard]).toEqual([
    expect.stringContaining('took over'),
    expect.stringContaining('copied'),
  ]);
  stream.destroy();
});

test('a pipe is read, and written through', async () => {
  const { root, local, files } = await setUp();
  const [pipe, bytes] = [`${local}/pipe`, noise(MiB)];
  execFileSync('mkfifo', [pipe]);
  save(`${root}/f`, bytes);
  await Promise.all([files.get('f', pipe), files.put(pipe, 'copy')]);
  expect([hashOf(`${root}/copy`), fs.statSync(pipe).isFIFO()]).toEqual([hashOf(`${root}/f`), true]);
  expect(await files.get('f', '/dev/null')).toMatchObject({ path: '/dev/null', size: MiB });
});
