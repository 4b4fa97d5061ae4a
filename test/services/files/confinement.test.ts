import * as fs from 'node:fs';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { createHub, join, listen } from '../../../src/index.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';
import { namesIn, save, setUp } from '../../support/files.js';
import { expectFailure, MiB, noise } from '../../support/streams.js';

test('a put does not write through a link that leads outside the root', async () => {
  const { top, root, local, files } = await setUp();
  const secret = save(`${top}/outside/secret`, 'secret');
  for (const path of ['out/secret', 'file', 'dangling', 'fine']) save(`${local}/${path}`, 'SECRET');
  fs.mkdirSync(`${root}/t`);
  fs.symlinkSync(`${top}/outside`, `${root}/t/out`);
  fs.symlinkSync(secret, `${root}/t/file`);
  fs.symlinkSync(`${top}/outside/made`, `${root}/t/dangling`);
  await expectFailure(files.put(local, 't'), 'FORBIDDEN', '3 entries failed, 1 file did not');
  expect([fs.readFileSync(secret, 'utf8'), namesIn(`${top}/outside`)]).toEqual([
    'secret',
    ['secret'],
  ]);
});

test('a token that may only write learns nothing of what is there', async () => {
  const [root, local] = [scratchFolder(), scratchFolder()];
  const tokens = [{ name: 'box', token: 'drop', scopes: ['files:write'] }];
  const hub = closeLater(await createHub({ port: 0, files: root, tokens }));
  const { files } = closeLater(await join(hub.url, { token: 'drop' }));
  for (const top of [root, local]) save(`${top}/f`, noise(MiB));
  expect(await files.put(`${local}/f`)).toMatchObject({ reusedBytes: 0 });
  for (const options of [{ delete: true }, { dryRun: true }])
    await expectFailure(files.put(local, 't', options), 'FORBIDDEN', 'files:read');
});

test("a hub's entries cannot make a get write anything that was not asked for", async () => {
  const top = scratchFolder();
  const entry = (name, depth) => ({ type: 'entry', kind: 'folder', name, depth });

  const server = await listen({ port: 0 }, (dispatcher) =>
    dispatcher.setDuplexHandler('muxline/files/pull', (stream) => {
      stream.write(
        [...lines, { type: 'listed' }].map((line) => `${JSON.stringify(line)}\n`).join(''),
      );
      stream.on('end', () => stream.end()).resume();
    }),
  );
  const { files } = closeLater(await join(closeLater(server).url));
  const lines = [
    entry('.ssh', 0),
    entry('..', 1),
    entry('x', 2),
    entry('b/../../y', 1),
    entry('more', 0),
  ];
  await expectFailure(files.get('a', `${top}/`), 'INVALID_ARGUMENT');
  await expectFailure(files.getAll(['*'], top), 'INVALID_ARGUMENT', 'not asked for');
  lines.splice(0, lines.length, entry('', 0), entry('.profile', 1));
  await expectFailure(files.getAll(['*'], top, { delete: true }), 'INVALID_ARGUMENT', 'not asked');
  expect(namesIn(top)).toEqual(['a', 'more']);
});

test('delete refuses a target of ".", which would be emptied', async () => {
  const { root, local, files } = await setUp();
  save(`${root}/site/f`, '');
  save(`${local}/thesis`, '');
  await expectFailure(
    files.get('site', `${local}/.`, { delete: true }),
    'INVALID_ARGUMENT',
    'slash',
  );
  await expectFailure(files.put(local, '.', { delete: true }), 'INVALID_ARGUMENT', 'slash');
  expect([namesIn(root), namesIn(local)]).toEqual([['site', 'site/f'], ['thesis']]);
});

const file = { type: 'entry', kind: 'file', name: 'f', depth: 0, size: 1 };

test.each([
  [[{ type: 'nothing' }]],
  [[{ ...file, depth: 1 }]],
  [[{ ...file, size: -1 }]],
  [[{ type: 'data', size: 1 }]],
  [[{ type: 'whole', id: 7, size: 0, sha256: '' }]],
  [[{ type: 'listed' }, file]],
  [[file]],
  [
    Array(5000)
      .fill(file)
      .map((each, n) => ({ ...each, name: `${n}` })),
  ],
])('a push that breaks the rules is refused, and leaves nothing (%#)', async (lines) => {
  const { root, peer } = await setUp();
  const stream = peer.dispatcher.openStream('muxline/files/push', { meta: { path: '' } });
  stream.end(lines.map((line) => `${JSON.stringify(line)}\n`).join(''));
  await expectFailure(text(stream), 'INVALID_ARGUMENT');
  expect(namesIn(root)).toEqual([]);
});
