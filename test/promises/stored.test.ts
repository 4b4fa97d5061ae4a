// What users stored with the first release opens, whole. The files in stored/ are never changed.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BaseReader, openReader } from '../../src/data/index.js';
import { load as loadConfig } from '../../src/hub/config/load.js';
import { readTokens } from '../../src/hub/config/tokens.js';
import { scratchFolder } from '../support/cleanups.js';
import { startHub } from '../support/hubs.js';

function stored() {
  const folder = scratchFolder();
  cpSync(new URL('stored', import.meta.url), folder, { recursive: true });
  return (path) => join(folder, path);
}

test.each(['hub.json', 'apps.xml'])('the config %s means what it meant', async (name) => {
  const at = stored();
  const infinite = (_key, value) => (value === Number.POSITIVE_INFINITY ? 'inf' : value);
  const loaded = JSON.stringify(await loadConfig(at(name)), infinite).replaceAll(at(''), '.');
  expect(JSON.parse(loaded)).toMatchObject(JSON.parse(readFileSync(at(`${name}.meaning`), 'utf8')));
});

test('a file of tokens', () => {
  expect(readTokens(stored()('tokens.json'))).toEqual([
    { name: 'viewer', token: 'look', scopes: ['files:read'] },
  ]);
});

test('an interrupted upload goes on from its part file', async () => {
  const at = stored();
  const { files } = await (await startHub({ files: at('files') })).peer();
  writeFileSync(at('scan.nii'), 'the first half, and the second');
  expect(await files.put(at('scan.nii'))).toMatchObject({ size: 30, reusedBytes: 14 });
});

test('an entry of the disk cache', async () => {
  const { diskCache } = new BaseReader({ dynamicRoot: stored()('dynamic') });
  expect(await diskCache.load('key')).toEqual({
    voxels: Float32Array.of(1.5, Number.NaN),
    more: [BigInt64Array.of(-1n), Number.NEGATIVE_INFINITY, { $: 'text' }],
  });
});

test('a layout, with its hosts file', async () => {
  const at = stored();
  const reader = await openReader(at('project'));
  expect(await (await reader.get('note', '007')).text()).toBe('a note\n');
});
