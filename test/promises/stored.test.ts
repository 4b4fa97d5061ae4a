// What users stored with a release opens, whole. The files in stored/ are never changed.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { BaseReader, openReader } from '../../src/data/index.js';
import { load as loadConfig } from '../../src/hub/config/load.js';
import { readTokens } from '../../src/hub/config/tokens.js';
import { certificates } from '../support/certificates.js';
import { scratchFolder } from '../support/cleanups.js';
import { run } from '../support/command.js';
import { startHub } from '../support/hubs.js';
import { expectFailure } from '../support/streams.js';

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

describe('0.2.0', () => {
  test('the config of init, with an app and a tunnel, means what it meant', async () => {
    const at = stored();
    const { cert, key } = await certificates();
    writeFileSync(at('0.2.0/hub.crt'), cert);
    writeFileSync(at('0.2.0/hub.key'), key);
    expect(await loadConfig(at('0.2.0/hub.json'))).toMatchObject({
      settings: {
        host: '127.0.0.1',
        port: 7000,
        files: at('0.2.0/files'),
        tls: { cert: expect.stringContaining(cert), key },
        tokens: [{ name: 'admin', scopes: ['*'] }, { name: 'scanner' }],
        tunnels: { ssh: '127.0.0.1:22' },
        expirePartsMs: 86_400_000,
        maxPeerBytes: 100_000_000,
      },
      specs: [{ name: 'Clock', command: ['date'], autostart: true }],
      warnings: [],
    });
  });

  test('a hashed token gets in, and is kept to its lists', async () => {
    const tokens = readTokens(stored()('0.2.0/tokens.json'));
    const lists = { topics: ['lab/*'], requests: ['greet'], apps: ['Clock'], tunnels: ['ssh'] };
    expect(tokens[1]).toMatchObject({ folders: ['scans'], ...lists });
    const hub = await startHub({ files: scratchFolder(), tokens });
    const { files } = await hub.peer('a', { token: 'a-stored-token' });
    await files.put(Buffer.from('a'), 'scans/a');
    await expectFailure(files.put(Buffer.from('a'), 'other/a'), 'FORBIDDEN');
  });

  test('a saved login names the default hub, and gets in', async () => {
    const at = stored();
    const env = { XDG_CONFIG_HOME: at('0.2.0/config') };
    const { hub } = await startHub({ token: 'a-stored-token' });
    const path = at('0.2.0/config/muxline/logins.json');
    writeFileSync(path, readFileSync(path, 'utf8').replaceAll(':7000', `:${hub.port}`));
    expect(await run(['ping', '-c', '1'], { env })).toMatchObject({ code: 0, stderr: '' });
  });

  test('a layout with an optional part', async () => {
    const reader = await openReader(stored()('0.2.0/project'));
    expect(await (await reader.get('note', '007')).text()).toBe('a note\n');
  });
});
