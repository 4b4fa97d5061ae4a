// @module-tag long
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { byteCount } from '../../cli/arguments.js';
import { readCertificates, readPrivateKey } from '../../src/base/node/certificates.js';
import { readTokens } from '../../src/hub/config/tokens.js';
import { certificates, inFiles } from '../support/certificates.js';
import { scratchFolder } from '../support/cleanups.js';
import { addressOf, muxline, run } from '../support/command.js';
import { until } from '../support/streams.js';

const pem = await certificates();
const TOKENS = [
  { name: 'café', token: 'r-secret', scopes: ['files:read'] },
  { name: 'writer', token: 'w-secret', scopes: ['files:*'] },
];

async function serve(args: string[], options = {}) {
  const root = scratchFolder();
  const hub = muxline(['serve', '-p', '0', '--files', root, ...args], options);
  return { ...hub, root, url: await addressOf(hub) };
}

test('a hub serves wss under a path, with scopes and a cap, and logs no token', async () => {
  const { ca, cert, key, tokens } = inFiles({ ...pem, tokens: JSON.stringify(TOKENS) });
  const flags = ['--tls-cert', cert, '--tls-key', key, '--tokens', tokens, '--path', '/m'];
  const hub = await serve([...flags, '--max-upload', '1kB'], {
    env: { MUXLINE_TOKEN: 'env-secret' },
  });
  const put = (token, input) =>
    run(['--ca', ca, 'put', '-', 'a', '-e', hub.url, '--token', token], { input });
  expect(hub.url).toMatch(/^wss:.*\/m$/);
  expect((await put('w-secret', 'x'.repeat(1000))).code).toBe(0);
  expect((await put('w-secret', 'x'.repeat(1001))).stderr).toMatch('[LIMIT_EXCEEDED]');
  expect((await put('r-secret', 'x')).stderr).toMatch('"café" lacks the scope files:write');
  expect((await put('env-secret', 'x')).stderr).toMatch('[UNAUTHORIZED]');
  hub.child.kill('SIGTERM');
  const { code, stderr } = await hub.result;
  expect(code).toBe(0);
  expect(stderr).toMatch(
    /^\S+Z info connected client=1 address=127.0.0.1 name=muxline-put grant=writer$/m,
  );
  expect(stderr).not.toContain('secret');
});

test("MUXLINE_TOKEN serves both ends, and the environment's proxy is not used for the default hub", async () => {
  const env = { MUXLINE_TOKEN: 'shared', HTTP_PROXY: 'socks5://127.0.0.1' };
  const { url } = await serve([], { env });
  const { port } = new URL(url);
  expect((await run(['ping', '-p', port], { env })).code).toBe(0);
  expect((await run(['ping', '-p', port])).stderr).toMatch('A token is needed');
  expect((await run(['ping', '-e', url], { env })).stderr).toMatch('socks5');
  expect((await run(['ping', '-e', url, '--no-proxy'], { env })).code).toBe(0);
});

test.each([
  ['finishes', '30', 0, ['late']],
  ['is cut off at the deadline', '0.2', 1, []],
])('on SIGTERM an upload under way %s', async (_name, seconds, code, stored) => {
  const hub = await serve(['--close-timeout', seconds]);
  const put = muxline(['put', '-', 'late', '-e', hub.url]);
  put.child.stdin.write('first ');
  await until(() => expect(readdirSync(hub.root)).toHaveLength(1));
  hub.child.kill('SIGTERM');
  while (!String(await once(hub.child.stderr, 'data')).includes('draining'));
  if (code === 0) put.child.stdin.end('last');
  expect([(await put.result).code, (await hub.result).code]).toEqual([code, 0]);
  expect(readdirSync(hub.root)).toEqual(stored);
  if (code === 0) expect(readFileSync(`${hub.root}/late`, 'utf8')).toBe('first last');
});

const AS_SAVED = {
  'a byte-order mark': (text) => `\ufeff${text}`,
  'CRLF and stray spaces': (text) => ` ${text.replaceAll('\n', ' \r\n  ')}`,
  'UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16, big-endian and unmarked': (text) => Buffer.from(text, 'utf16le').swap16(),
  'a comment': (text) => `// renewed in May\n${text}`,
};

test.each(Object.entries(AS_SAVED))('files saved with %s read the same', (_name, save) => {
  const { tokens, both } = inFiles({
    tokens: save(JSON.stringify(TOKENS, null, 2)),
    both: save(`${pem.key}\n${pem.cert}\n${pem.ca}`),
  });
  const clean = inFiles(pem);
  expect(readTokens(tokens)).toEqual(TOKENS);
  expect(readCertificates(both)).toBe(readCertificates(clean.cert) + readCertificates(clean.ca));
  expect(readPrivateKey(both).trim()).toBe(pem.key.trim());
});

test('a certificate may be DER', () => {
  const { der, ca } = inFiles({ der: new X509Certificate(pem.ca).raw, ca: pem.ca });
  expect(readCertificates(der)).toBe(readCertificates(ca));
});

test.each([
  [readTokens, '[\n{"name": "a", "token": hunter2}]', /is not JSON: .* on line 2$/],
  [
    readTokens,
    '[{"name": "a", "token": "hunter2", "scopes": ["file:read"]}]',
    /scopes are files:read/,
  ],
  [readTokens, '{"a": "hunter2"}', /must be a list/],
  [readTokens, Buffer.from('[\n"hunter2é"]', 'latin1'), /Line 2 .* not UTF-8/],
  [readCertificates, 'hunter2', /holds no certificate/],
  [readPrivateKey, pem.cert, /holds no private key/],
])('a faulty file is named with its fault, and not quoted (%#)', (read, content, fault) => {
  const { file } = inFiles({ file: content });
  expect(() => read(file)).toThrow(fault);
  expect(() => read(file)).toThrow(file);
  expect(() => read(file)).not.toThrow('hunter2');
});

test('sizes take decimal and binary units', () => {
  expect(['7', '1.5kb', '2 MiB', '3G'].map(byteCount)).toEqual([7, 1500, 2 * 2 ** 20, 3e9]);
  expect(() => byteCount('2 Gbit')).toThrow('Give a size');
});
