// The hub's side of the console, and the parts of the page that need no browser.
import { once } from 'node:events';
import { get } from 'node:http';
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { argumentsIn, lineOf } from '../../src/console/apps/arguments.js';
import { Tail } from '../../src/console/apps/tail.js';
import { preview, size, spelledOut } from '../../src/console/format.js';
import { connect } from '../../src/index.js';
import { hubWith, sh } from '../support/apps.js';
import { closeLater } from '../support/cleanups.js';
import { startHub } from '../support/hubs.js';
import { expectFailure, until } from '../support/streams.js';

async function fetched({ port }, headers = {}) {
  const [response] = await once(
    get({ port, host: '127.0.0.1', headers, agent: false }),
    'response',
  );
  return { status: response.statusCode, headers: response.headers, body: await buffer(response) };
}

test('the page is under 100 kB gzipped, needs no token, and may run only its own script', async () => {
  const { hub } = await startHub({ token: 'secret' });
  const { status, headers, body } = await fetched(hub, { 'accept-encoding': 'br, gzip' });
  expect(status).toBe(200);
  expect(body.length).toBeLessThan(100_000);
  expect(headers['content-security-policy']).toMatch(
    /^default-src 'none'; script-src 'sha256-[^ ]+';/,
  );
  expect(headers['content-security-policy']).not.toContain('unsafe');
  const plain = await fetched(hub, { 'accept-encoding': 'gzip;q=0' });
  expect(plain.body.equals(gunzipSync(body))).toBe(true);
});

test('there is no page with console: false, nor for a WebSocket whose upgrade was dropped', async () => {
  expect((await fetched((await startHub({ console: false })).hub)).status).toBe(426);
  expect((await fetched((await startHub()).hub, { 'sec-websocket-key': 'a' })).status).toBe(426);
});

test('about spells out the scopes that a token has', async () => {
  const { peer } = await startHub({
    tokens: [{ name: 'a', token: 't', scopes: ['bus:*', 'own'] }],
  });
  const viewer = await peer('viewer', { token: 't' });
  expect(await viewer.about()).toMatchObject({
    files: false,
    you: { name: 'viewer' },
    scopes: ['bus:read', 'bus:send'],
  });
  await expectFailure(viewer.control.activity(), 'FORBIDDEN', /control:watch/);
});

test('activity gives streams by handler and a round trip, for plain clients too', async () => {
  const { hub, peer } = await startHub({ closeTimeoutMs: 0 });
  const viewer = await peer('Viewer');
  const plain = closeLater(await connect(hub.url));
  const sources = [new PassThrough(), new PassThrough()];
  const sends = sources.map((source) => plain.sendStream('muxline/discard', source));
  for (const source of sources) source.write(Buffer.alloc(100_000));
  const sample = await until(async () => {
    const { peers, bytesReceived } = await viewer.control.activity();
    expect(bytesReceived).toBeGreaterThan(200_000);
    for (const { roundTripMs } of peers) expect(roundTripMs).toBeGreaterThan(0);
    return { peers };
  });
  expect(sample.peers.map(({ peer: { name }, handlers }) => [name, handlers])).toEqual([
    ['Viewer', []],
    ['', [{ name: 'muxline/discard', streams: 2, bytes: 200_000 }]],
  ]);
  expect((await viewer.control.activity({ match: 'VIEW' })).count).toBe(1);
  for (const source of sources) source.end();
  await Promise.all(sends);
});

test('runs that have ended are listed', async () => {
  const { apps } = await hubWith({ Good: sh('true'), Bad: sh('exit 3') });
  for (const name of ['Bad', 'Good']) await (await apps.start(name)).waitFor();
  expect((await apps.ended()).map(({ exitCode }) => exitCode)).toEqual([3, 0]);
  expect(await apps.ended('good')).toMatchObject([{ state: 'SUCCESS' }]);
});

test('a line of arguments is split at spaces outside quotes', () => {
  const args = ['-v', 'two words', "it's", '', 'C:\\dir\\$x', 'say "hi"'];
  expect(argumentsIn(` -v  two" "words "it's" '' C:\\dir\\$x 'say "hi"'`)).toEqual(args);
  expect(argumentsIn(lineOf(args))).toEqual(args);
  expect(() => argumentsIn("it's")).toThrow(/not closed/);
});

test('output is shown as a terminal would leave it, whatever its pieces', () => {
  const tail = new Tail();
  const add = (stream, bytes, missedBytes = 0) => tail.add({ stream, bytes, missedBytes });
  for (const byte of Buffer.from('\x1b]0;title\x07\x1b[31m日本\x1b(B\x1b[0m\r\n10%\r99%\n'))
    add('stdout', Uint8Array.of(byte));
  add('stderr', Buffer.from('oops'), 2000);
  expect(tail.read()).toEqual([
    { kind: 'stdout', text: '日本\n99%\n' },
    { kind: 'gap', text: '2 kB not kept\n' },
    { kind: 'stderr', text: 'oops' },
  ]);
  expect(tail.cut).toBe(false);
  for (let line = 0; line < 100_000; line++) add('stdout', Buffer.from(`${line}\n`));
  expect(tail.read()[0].text).toMatch(/^99000\n.*\n99999\n$/s);
  expect(tail.cut).toBe(true);
});

test('sizes round to three digits, and a long payload is cut between characters', () => {
  expect([0, 999, 999.6, 1234, 999_600, 256e6].map(size)).toEqual([
    '0 B',
    '999 B',
    '1 kB',
    '1.23 kB',
    '1 MB',
    '256 MB',
  ]);
  expect(preview(Buffer.from('日'.repeat(1000)))).toBe(`${'日'.repeat(682)}… (3 kB in all)`);
});

test('names that would look alike are told apart, and a payload shows 16 lines', () => {
  expect([' ', 'a\nb', 'r\u202etxt.exe', '👩‍🔬'].map(spelledOut)).toEqual([
    '" "',
    'a\\u000ab',
    'r\\u202etxt.exe',
    '👩‍🔬',
  ]);
  expect(preview(Buffer.from('1\n'.repeat(100)))).toBe(`${'1\n'.repeat(15)}1… (200 B in all)`);
});
