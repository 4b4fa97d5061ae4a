import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { createHub, join, listen, stringCollectorGenerator } from '../../../src/index.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';
import { hashOf, save, setUp, treeOf } from '../../support/files.js';
import { deferred, expectFailure, KiB, MiB, noise, sha256, until } from '../../support/streams.js';

test.each([0, 1, 31, 32, 33, 64 * KiB, 3 * MiB + 5])(
  'a file of %i bytes is put, listed, read, got and removed',
  async (size) => {
    const { root, local, files } = await setUp();
    const bytes = noise(size);
    const progress = [];
    const onProgress = (report) => progress.push(report);
    const whole = { size, sha256: sha256(bytes), reusedBytes: 0, files: 1, skipped: [] };
    expect(await files.put(save(`${local}/a`, bytes), 'scans/7 é😀\n.nii', { onProgress })).toEqual(
      { ...whole, path: 'scans/7 é😀\n.nii' },
    );
    expect(progress.splice(0).at(-1)).toEqual({ bytes: size, total: size });
    expect(await files.list('scans')).toMatchObject([{ name: '7 é😀\n.nii', type: 'file', size }]);
    expect(sha256(await buffer(files.read('scans/7 é😀\n.nii')))).toBe(whole.sha256);
    expect(await files.get('scans/7 é😀\n.nii', `${local}/new/b`, { onProgress })).toEqual({
      ...whole,
      path: `${local}/new/b`,
    });
    expect(progress.at(-1)).toEqual({ bytes: size, total: size });
    expect(hashOf(`${local}/new/b`)).toBe(whole.sha256);
    await files.remove('scans/7 é😀\n.nii');
    expect(readdirSync(`${root}/scans`)).toEqual([]);
  },
);

test('a file keeps its name when it goes into a folder, and a replaced file keeps its mode', async () => {
  const { root, local, files } = await setUp();
  const name = 'n'.repeat(255);
  const source = save(`${local}/${name}`, 'one');
  expect((await files.put(source)).path).toBe(name);
  expect((await files.put(source, 'new/')).path).toBe(`new/${name}`);
  chmodSync(`${root}/new/${name}`, 0o750);
  expect((await files.put(source, 'new')).path).toBe(`new/${name}`);
  expect(statSync(`${root}/new/${name}`).mode & 0o777).toBe(0o750);
  await files.put(Readable.from(['t', 'wo']), 'streamed');
  expect((await files.get('streamed', local)).path).toBe(`${local}/streamed`);
  expect(readFileSync(`${local}/streamed`, 'utf8')).toBe('two');
});

test('a folder goes up and comes back whole, and a second run sends only what differs', async () => {
  const { top, root, local, files } = await setUp();
  for (let n = 0; n < 40; n++) save(`${local}/d${n % 3}/deep/f${n}`, noise(1000, n));
  mkdirSync(`${local}/empty`);
  const expected = treeOf(local);
  symlinkSync('..', `${local}/d0/loop`);
  expect(await files.put(local, 'copy')).toMatchObject({
    files: 40,
    size: 40_000,
    reusedBytes: 0,
    skipped: ['d0/loop'],
  });
  expect(treeOf(`${root}/copy`)).toEqual(expected);
  await files.get('copy', `${top}/back`);
  expect(treeOf(`${top}/back`)).toEqual(expected);
  save(`${local}/d0/deep/f0`, noise(1000, 99));
  expect(await files.put(local, 'copy')).toMatchObject({ reusedBytes: 39_000 });
  expect(await files.get('copy', `${top}/back`)).toMatchObject({ reusedBytes: 39_000 });
  expect(hashOf(`${top}/back/d0/deep/f0`)).toBe(sha256(noise(1000, 99)));
  await expectFailure(files.remove('copy'), 'INVALID_ARGUMENT', 'not empty');
  await files.remove('copy', { recursive: true });
  expect(await files.list()).toEqual([]);
});

test('no path or link leaves the root', async () => {
  const { top, root, local, files } = await setUp();
  const secret = save(`${top}/root-secrets/secret`, 'secret');
  save(`${root}/inside`, 'inside');
  symlinkSync(dirname(secret), `${root}/out`);
  symlinkSync(secret, `${root}/file-out`);
  symlinkSync(`${top}/created`, `${root}/dangling`);
  symlinkSync('inside', `${root}/link`);
  for (const path of [
    '../root-secrets/secret',
    'a/../../x',
    secret,
    'out/secret',
    'out/new/x',
    'file-out',
    'dangling',
  ]) {
    await expectFailure(files.put(Buffer.from('x'), path), 'FORBIDDEN');
    await expectFailure(files.get(path, `${local}/x`), 'FORBIDDEN');
    await expectFailure(files.list(path), 'FORBIDDEN');
  }
  for (const path of ['out/secret', '..', '', '/'])
    await expectFailure(files.remove(path, { recursive: true }), 'FORBIDDEN');
  for (const path of ['a\0b', '.muxline-0123456789abcdef.part'])
    await expectFailure(files.put(Buffer.from('x'), path), 'INVALID_ARGUMENT');
  expect((await files.list('/')).map(({ name, type }) => `${name} ${type}`)).toEqual([
    'dangling other',
    'file-out other',
    'inside file',
    'link file',
    'out other',
  ]);
  expect((await files.get('/', `${top}/all`)).skipped).toEqual(['dangling', 'file-out', 'out']);
  expect(await text(files.read('link'))).toBe('inside');
  await files.remove('out', { recursive: true });
  expect([readFileSync(secret, 'utf8'), existsSync(`${top}/created`), readdirSync(local)]).toEqual([
    'secret',
    false,
    [],
  ]);
});

test("a hub's listing cannot make a get write outside its folder", async () => {
  const top = scratchFolder();
  const line = (name, type) => (stream) =>
    stream.end(`${JSON.stringify({ name, type, size: 0, modifiedMs: 0, link: false })}\n`).resume();
  const server = await listen({ port: 0 }, (dispatcher) => {
    dispatcher.setDuplexHandler('muxline/files/stat', line('a', 'folder'));
    dispatcher.setDuplexHandler('muxline/files/list', line('../escaped', 'file'));
  });
  const { files } = closeLater(await join(closeLater(server).url));
  await expectFailure(files.get('a', `${top}/a`), 'INVALID_ARGUMENT', 'escaped');
  expect(readdirSync(top)).toEqual([]);
});

test("what is missing or is no file fails that call, and gives away no path of the hub's", async () => {
  const { root, local, files } = await setUp();
  execFileSync('mkfifo', [`${root}/pipe`]);
  for (const call of [
    files.get('none', `${local}/x`),
    files.list('none'),
    files.remove('none'),
    text(files.read('none')),
  ].map((each) => each.catch((error) => error))) {
    const error = await call;
    expect([error.code, error.message]).toEqual(['NOT_FOUND', expect.stringContaining('"none"')]);
    expect(error.message).not.toContain(root);
  }
  await expectFailure(files.put(`${local}/none`), 'NOT_FOUND', `${local}/none`);
  await expectFailure(text(files.read('pipe')), 'INVALID_ARGUMENT', 'not a regular file');
  await expectFailure(text(files.read('')), 'INVALID_ARGUMENT', 'folder');
  await expectFailure(files.put(Buffer.from('x'), ''), 'INVALID_ARGUMENT', 'name');
  expect(readdirSync(local)).toEqual([]);
  const bare = closeLater(await createHub({ port: 0 }));
  await expectFailure(closeLater(await join(bare.url)).files.list(), 'NOT_FOUND', '--files');
});

test('a read that is destroyed early stops the transfer', async () => {
  const { root, peer } = await setUp();
  save(`${root}/f`, noise(40 * MiB));
  const stream = peer.files.read('f');
  await once(stream, 'readable');
  stream.destroy();
  await until(() => expect(peer.dispatcher.stats().streams).toEqual([]));
  expect(peer.dispatcher.stats().bytesReceived).toBeLessThan(20 * MiB);
});

test("users' handlers sit beside the services, and the hub learns the peer's name", async () => {
  const heard = deferred();
  const onPeer = (dispatcher, { name }) =>
    dispatcher.setHandler(
      'mine',
      stringCollectorGenerator((said) => heard.resolve([name, said])),
    );
  const hub = closeLater(await createHub({ port: 0, onPeer }));
  await closeLater(await join(hub.url, { name: 'viewer' })).dispatcher.sendString('mine', 'hello');
  expect(await heard.promise).toEqual(['viewer', 'hello']);
  await expectFailure(
    createHub({ port: 0, host: '0.0.0.0' }),
    'INVALID_ARGUMENT',
    'open to anyone',
  );
});

test.runIf(existsSync('/proc/version'))(
  'a file that claims to be empty arrives with its bytes',
  async () => {
    const { root, files } = await setUp();
    await files.put('/proc/version');
    expect(readFileSync(`${root}/version`, 'utf8')).toMatch(/^Linux/);
  },
);

test('a transfer that nobody awaits may fail', async () => {
  const { local, files } = await setUp();
  files.put(`${local}/none`);
  files.get('none', `${local}/x`);
  await expectFailure(files.get('none', `${local}/y`), 'NOT_FOUND');
});
