import { readdirSync } from 'node:fs';
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { createHub, join, stringCollectorGenerator } from '../../src/index.js';
import { logLine } from '../../src/transport/node/log.js';
import { closeLater, scratchFolder } from '../support/cleanups.js';
import { FlakyLink, nextEvent } from '../support/flaky-link.js';
import { deferred, expectFailure, KiB, noise, repeating, until } from '../support/streams.js';

const tokens = [
  { name: 'reader', token: 'r-secret', scopes: ['files:read'] },
  { name: 'writer', token: 'w-secret', scopes: ['files:write'] },
  { name: 'scraper', token: 'm-secret', scopes: ['metrics'] },
];

const start = async (options = {}) => closeLater(await createHub({ port: 0, ...options }));

const page = (hub, path, headers = {}) =>
  new Promise((resolve, reject) => {
    get({ port: hub.port, host: '127.0.0.1', path, headers, agent: false }, async (response) =>
      resolve({
        status: response.statusCode,
        headers: response.headers,
        body: await text(response),
      }),
    ).on('error', reject);
  });

test('each token may do what its scopes say, and no more', async () => {
  const hub = await start({ tokens, files: scratchFolder() });
  const reader = closeLater(await join(hub.url, { token: 'r-secret' })).files;
  const writer = closeLater(await join(hub.url, { token: 'w-secret' })).files;
  await writer.put(Buffer.from('hello'), 'a.txt');
  expect(await text(reader.read('a.txt'))).toBe('hello');
  for (const call of [
    reader.put(Buffer.from('x'), 'a.txt'),
    reader.put(scratchFolder(), 'folder'),
    reader.remove('a.txt').catch((error) => error),
  ]) {
    const error = await call.catch((thrown) => thrown);
    expect(`${error.code} ${error.message}`).toMatch(
      /FORBIDDEN .*"reader" lacks the scope files:write/,
    );
  }
  await expectFailure(writer.list(), 'FORBIDDEN', 'files:read');
  await expectFailure(writer.get('a.txt', scratchFolder()), 'FORBIDDEN', 'files:read');
  await expectFailure(text(writer.read('a.txt')), 'FORBIDDEN', 'files:read');
  expect((await reader.list()).map(({ name, size }) => [name, size])).toEqual([['a.txt', 5]]);
});

test('an address beyond loopback needs a token or a hook', async () => {
  // The documentation range, which no machine has: getting as far as the bind is the proof.
  const host = '192.0.2.1';
  await expectFailure(start({ host }), 'INVALID_ARGUMENT', 'open to anyone');
  for (const guard of [{ token: 't' }, { tokens }, { authenticate: () => false }]) {
    await expectFailure(start({ host, ...guard }), 'CONNECTION_FAILED', 'no such address');
  }
});

test('an upload over the cap fails, stated or not, and leaves nothing', async () => {
  const files = scratchFolder();
  const peer = closeLater(await join((await start({ files, maxUploadBytes: 100 * KiB })).url));
  await peer.files.put(noise(100 * KiB), 'stated');
  await peer.files.put(repeating(100 * KiB), 'streamed');
  for (const source of [noise(100 * KiB + 1), repeating(100 * KiB + 1), repeating()]) {
    await expectFailure(
      peer.files.put(source, 'over'),
      'LIMIT_EXCEEDED',
      'maxUploadBytes (102400)',
    );
  }
  expect(readdirSync(files).sort()).toEqual(['stated', 'streamed']);
});

test("onPeer can remove or replace a service's handler before the peer has used that service", async () => {
  const seen = [];
  const onPeer = (dispatcher) => {
    dispatcher.removeHandler('muxline/files/remove');
    dispatcher.setHandler(
      'muxline/bus/send',
      stringCollectorGenerator((_text, { name }) => void seen.push(name)),
    );
  };
  const files = scratchFolder();
  const peer = closeLater(await join((await start({ files, onPeer })).url));
  await peer.files.put(Buffer.from('kept'), 'a.txt');
  await expect(peer.files.remove('a.txt')).rejects.toMatchObject({ code: 'NO_HANDLER' });
  expect(readdirSync(files)).toEqual(['a.txt']);
  await peer.dispatcher.sendString('muxline/bus/send', '');
  expect(seen).toEqual(['muxline/bus/send']);
});

test('/healthz needs no token, and says when the hub drains', async () => {
  const gate = deferred();
  const onPeer = (dispatcher) =>
    dispatcher.setHandler(
      'slow',
      stringCollectorGenerator(() => gate.promise),
    );
  const hub = await start({ token: 't', onPeer });
  expect(await page(hub, '/healthz')).toMatchObject({ status: 200, body: 'ok\n' });
  const { dispatcher } = closeLater(await join(hub.url, { token: 't' }));
  const sent = dispatcher.sendString('slow', '');
  await dispatcher.sendString('muxline/ping', '');
  const closing = hub.close();
  expect(await page(hub, '/healthz')).toMatchObject({ status: 503, body: 'draining\n' });
  gate.resolve();
  await Promise.all([sent, closing]);
});

test('/metrics needs its scope, and counts what happened', async () => {
  const hub = await start({ tokens });
  const scrape = (token) => page(hub, '/metrics', { authorization: `Bearer ${token}` });
  const figures = async () => {
    const lines = (await scrape('m-secret')).body.trim().split('\n');
    for (const line of lines)
      expect(line).toMatch(/^# (HELP|TYPE) \w+ .+|^\w+(\{\w+="\w+"\})? [\d.]+$/);
    const samples = lines.filter((line) => line[0] !== '#').map((line) => line.split(' '));
    return Object.fromEntries(samples.map(([name, value]) => [name, Number(value)]));
  };
  expect(await page(hub, '/metrics')).toMatchObject({
    status: 401,
    headers: { 'www-authenticate': 'Bearer' },
  });
  expect((await scrape('r-secret')).status).toBe(403);
  const link = new FlakyLink();
  const peer = await join(await link.route(hub), { token: 'r-secret' });
  await peer.dispatcher.sendStream('muxline/discard', noise(500 * KiB));
  link.takeDown();
  await until(async () =>
    expect(await figures()).toMatchObject({ muxline_connections: 0, muxline_parked_sessions: 1 }),
  );
  link.down = false;
  await nextEvent(peer.dispatcher, 'resume');
  expect(await figures()).toMatchObject({
    muxline_connections: 1,
    muxline_parked_sessions: 0,
    muxline_sessions_total: 1,
    muxline_resumes_total: 1,
    'muxline_refusals_total{code="UNAUTHORIZED"}': 1,
    'muxline_refusals_total{code="FORBIDDEN"}': 1,
  });
  await peer.close();
  expect((await figures()).muxline_received_bytes_total).toBeGreaterThan(500 * KiB);
});

test('pages follow the path, and a foreign origin or host gets none', async () => {
  const hub = await start({ path: '/a/b/' });
  const statuses = [
    await page(hub, '/a/b/healthz?x'),
    await page(hub, '/a/b'),
    await page(hub, '/healthz'),
    await page(hub, '/a/b/metrics', { origin: 'https://other.example' }),
    await page(hub, '/a/b/metrics', { host: 'rebound.example' }),
  ].map(({ status }) => status);
  expect(statuses).toEqual([200, 200, 404, 403, 403]);
  expect(
    await closeLater(await join(hub.url)).dispatcher.sendString('muxline/ping', ''),
  ).toBeUndefined();
});

test.each([
  ['warn', ['refused', 'lost']],
  ['info', ['listening', 'refused', 'connected', 'lost', 'draining', 'stopped']],
  [
    'debug',
    ['listening', 'refused', 'connected', 'parked', 'resumed', 'lost', 'draining', 'stopped'],
  ],
])('the log at level %s has one line an event, and never a token', async (logLevel, expected) => {
  const entries = [];
  const hub = await start({ tokens, logLevel, log: (entry) => entries.push(entry) });
  await expectFailure(
    join(`${hub.url}?token=r-secret`, { token: 'almost-secret' }),
    'UNAUTHORIZED',
  );
  const link = new FlakyLink();
  const peer = await join(await link.route(hub), { token: 'r-secret', name: 'w-secret' });
  link.current.cut();
  await nextEvent(peer.dispatcher, 'resume');
  peer.dispatcher.destroy('r-secret\nforged \u001b[2J\u009b');
  await until(() => expect(entries.at(-1).message).toBe('lost'));
  await hub.close();
  expect(entries.map(({ message }) => message)).toEqual(expected);
  for (const entry of entries) expect(logLine(entry)).not.toMatch(/secret|\p{Cc}/u);
});

test("a hub does not take another's HTTP server, whose requests it would never see", async () => {
  await expectFailure(createHub({ server: {} }), 'INVALID_ARGUMENT', 'own HTTP server');
});

test("a hub or a peer refuses a maxMessageBytes that the services' own messages exceed", async () => {
  const limits = { maxMessageBytes: 131_071 };
  await expectFailure(createHub({ port: 0, limits }), 'INVALID_ARGUMENT', 'at least 131072');
  const hub = closeLater(await createHub({ port: 0 }));
  await expectFailure(join(hub.url, { limits }), 'INVALID_ARGUMENT', 'at least 131072');
});
