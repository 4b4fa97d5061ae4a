// @module-tag long
import { appendFileSync, closeSync, openSync, readdirSync, readFileSync, writeSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { join } from '../../../src/index.js';
import { partPathOf } from '../../../src/services/files/node/parts.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';
import { addressOf, built, start } from '../../support/command.js';
import { hashOf, partsIn, save, setUp } from '../../support/files.js';
import { expectFailure, hashing, MiB, never, noise, sha256, until } from '../../support/streams.js';

describe.each(['put', 'get'])('an interrupted %s', (verb) => {
  const bytes = noise(40 * MiB);

  async function interrupted() {
    const { root, local, hub, peer } = await setUp();
    const [from, to] = verb === 'put' ? [local, root] : [root, local];
    const run = (files, options) =>
      verb === 'put'
        ? files.put(`${local}/f`, 'f', options)
        : files.get('f', `${local}/f`, options);
    save(`${from}/f`, bytes);
    save(`${to}/f`, 'the old file');
    const onProgress = (progress) => progress.bytes > 12 * MiB && peer.dispatcher.destroy();
    await expectFailure(run(peer.files, { onProgress }), 'CLOSED');
    expect(readFileSync(`${to}/f`, 'utf8')).toBe('the old file');
    const { files } = closeLater(await join(hub.url));
    return { source: `${from}/f`, to, files, again: (options?) => run(files, options) };
  }

  test('leaves the old file, and goes on where it stopped', async () => {
    const { to, files, again } = await interrupted();
    expect((await files.list()).map(({ name }) => name)).toEqual(['f']);
    const { reusedBytes } = await again();
    expect(reusedBytes).toBeGreaterThan(0);
    expect([hashOf(`${to}/f`), readdirSync(to)]).toEqual([sha256(bytes), ['f']]);
  });

  test.each([
    ['one early byte', () => Buffer.concat([Buffer.of(bytes[0] ^ 1), bytes.subarray(1)])],
    ['to something shorter', () => bytes.subarray(0, 10)],
  ])('starts afresh if the source changed %s', async (_name, changed) => {
    const { source, to, again } = await interrupted();
    save(source, changed());
    expect(await again()).toMatchObject({ reusedBytes: 0 });
    expect(hashOf(`${to}/f`)).toBe(sha256(changed()));
  });

  test('fails if the source changes while it is sent', async () => {
    const { source, to, again } = await interrupted();
    const onProgress = ({ bytes: done }) => done > 20 * MiB && appendFileSync(source, 'x');
    await expectFailure(again({ onProgress }), 'CANCELED', 'changed while');
    expect(readFileSync(`${to}/f`, 'utf8')).toBe('the old file');
  });
});

test('bytes that do not match their digest never replace a file', async () => {
  const { root, peer } = await setUp();
  save(`${root}/f`, 'the old file');
  const stream = peer.dispatcher.openStream('muxline/files/put', {
    meta: { path: 'f', resumable: true },
  });
  stream.end(
    Buffer.concat([Buffer.from('{"offset":0}\nnew'), Buffer.from(sha256('other'), 'hex')]),
  );
  await expectFailure(text(stream), 'HANDLER_FAILED', 'SHA-256');
  expect([readFileSync(`${root}/f`, 'utf8'), readdirSync(root)]).toEqual(['the old file', ['f']]);
});

test.each([
  [undefined, '', 'INVALID_ARGUMENT'],
  [{ path: 7 }, '', 'INVALID_ARGUMENT'],
  [{ path: 'f' }, 'not json\n', 'INVALID_ARGUMENT'],
  [{ path: 'f' }, '{"offset":5}\n', 'INVALID_ARGUMENT'],
  [{ path: 'f' }, `{"offset":0,"size":1}\n${'x'.repeat(99)}`, 'INVALID_ARGUMENT'],
  [{ path: 'f' }, 'x'.repeat(MiB), 'INVALID_ARGUMENT'],
  [{ path: '', name: '../f' }, '', 'FORBIDDEN'],
])('a malformed put is refused, and leaves nothing (%#)', async (meta, body, code) => {
  const { root, peer } = await setUp();
  await expectFailure(
    text(peer.dispatcher.openStream('muxline/files/put', { meta }).end(body)),
    code,
  );
  expect(readdirSync(root)).toEqual([]);
});

test('a newer put of the same path takes over from a stalled one', async () => {
  const { root, files } = await setUp();
  const stalled = new PassThrough();
  stalled.write(noise(MiB));
  const first = expectFailure(files.put(stalled, 'f'), 'CANCELED', 'took over');
  await until(() => expect(partsIn(root)).toHaveLength(1));
  await files.put(Buffer.from('newer'), 'f');
  await first;
  expect([readFileSync(`${root}/f`, 'utf8'), readdirSync(root), stalled.destroyed]).toEqual([
    'newer',
    ['f'],
    true,
  ]);
});

test('a disk that takes no more fails that put, and keeps the old file', async () => {
  const root = scratchFolder();
  save(`${root}/f`, 'the old file');
  const hub = start('sh', [
    '-c',
    'ulimit -f 1024; exec "$@"',
    'sh',
    process.execPath,
    built('bin/muxline.cjs'),
    'serve',
    '-p',
    '0',
    '--files',
    root,
  ]);
  const { files } = closeLater(await join(await addressOf(hub)));
  await expectFailure(
    files.put(save(`${scratchFolder()}/f`, noise(8 * MiB)), 'f'),
    'LIMIT_EXCEEDED',
    'disk',
  );
  expect([await text(files.read('f')), readdirSync(root)]).toEqual(['the old file', ['f']]);
});

test.each(['signal', 'connection'])(
  'a get into a stalled writable ends with its %s',
  async (cause) => {
    const { root, peer } = await setUp();
    save(`${root}/f`, noise(8 * MiB));
    const sink = hashing(never);
    const stop = new AbortController();
    const got = peer.files.get('f', sink, { signal: stop.signal });
    await sink.started;
    if (cause === 'signal') stop.abort();
    else peer.dispatcher.destroy();
    await expectFailure(got, cause === 'signal' ? 'CANCELED' : 'CLOSED');
    expect(sink.destroyed).toBe(true);
  },
);

test('another process that still has the part file open cannot damage the finished file', async () => {
  const { root, local, files } = await setUp();
  const bytes = noise(MiB);
  save(`${root}/f`, bytes);
  const other = openSync(save(partPathOf(`${local}/f`), bytes.subarray(0, 1000)), 'r+');
  expect(await files.get('f', `${local}/f`)).toMatchObject({ reusedBytes: 1000 });
  writeSync(other, 'late bytes', 1000);
  closeSync(other);
  expect([hashOf(`${local}/f`), readdirSync(local)]).toEqual([sha256(bytes), ['f']]);
});
