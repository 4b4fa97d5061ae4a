import { once } from 'node:events';
import { connect as connectTcp } from 'node:net';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { connect, listen, MuxlineError } from '../../src/index.js';
import { closeLater } from '../support/cleanups.js';
import { FlakyLink, nextEvent } from '../support/flaky-link.js';
import { deferred, expectFailure, KiB, never, until } from '../support/streams.js';

async function start(options) {
  const clients = [];
  const log = [];
  const server = await listen(
    { port: 0, log: (entry) => log.push(entry), ...options },
    (_d, client) => clients.push(client),
  );
  const admitted = async (given) => {
    closeLater(await connect(server.url, given));
    return clients.at(-1);
  };
  return { server: closeLater(server), url: server.url, clients, admitted, log };
}

test('only the right token gets in, and it is never in the request', async () => {
  const { url, clients, admitted } = await start({ token: 'sésame 🗝' });
  await expectFailure(connect(url), 'UNAUTHORIZED', 'A token is needed');
  for (const token of ['sésame', 'sésame 🗝x', 'SÉSAME 🗝']) {
    await expectFailure(connect(url, { token }), 'UNAUTHORIZED', /^[^\n]*token is wrong$/);
  }
  expect(clients).toEqual([]);
  const { request, grant } = await admitted({ token: 'sésame 🗝\r\n' });
  expect(grant).toEqual({ name: '', scopes: ['*'] });
  expect(`${request.url} ${request.rawHeaders}`).not.toMatch(/s.{1,6}same/);
});

test('a named token has its own scopes, and may come as a bearer header', async () => {
  const tokens = [{ name: 'ci', token: 'abc', scopes: ['files:*', 'apps:watch'] }];
  const { admitted } = await start({ tokens });
  const client = await admitted({ headers: { authorization: 'bearer abc' } });
  expect(client.grant.name).toBe('ci');
  const asked = ['files:read', 'apps:watch', 'apps:control', 'filesystem:read', 'files'];
  expect(asked.map(client.may)).toEqual([true, true, false, false, false]);
});

test('an empty list of tokens lets nobody in', async () => {
  await expectFailure(connect((await start({ tokens: [] })).url, { token: 'x' }), 'UNAUTHORIZED');
});

test.each([
  [{ token: '' }, 'not empty'],
  [{ token: null }, 'must be a string'],
  [{ tokens: { a: 'hunter2' } }, 'must be a list'],
  [{ tokens: ['hunter2'] }, 'needs a "name"'],
  [{ tokens: [{ name: 'a', token: 'hunter2' }] }, 'needs "scopes"'],
  [{ token: 'hunter2', tokens: [{ name: 'a', token: 'hunter2', scopes: [] }] }, 'are the same'],
  [{ authenticate: true }, 'must be a function'],
  [{ maxConnections: 0 }, 'maxConnections'],
  [{ logLevel: 'loud' }, 'off, error, warn'],
])('bad options are refused without quoting a token (%#)', async (options, message) => {
  const error = await expectFailure(start(options), 'INVALID_ARGUMENT', message);
  expect(error.message).not.toContain('hunter2');
});

test('authenticate has the last word, and gives a name and scopes', async () => {
  const { url, admitted, log } = await start({
    token: 'outer',
    authenticate: async ({ meta, request, token }) => {
      if (meta === 'banned') throw new MuxlineError('FORBIDDEN', 'Not on Sundays');
      if (meta === 'broken') throw new Error(`no row for ${token} in db.internal`);
      if (meta === 'odd') return 'false';
      return meta === 'fine' && { name: request.headers['x-user'], scopes: ['a'] };
    },
  });
  const token = 'outer';
  const { grant } = await admitted({ token, meta: 'fine', headers: { 'x-user': 'viewer' } });
  expect(grant).toEqual({ name: 'viewer', scopes: ['a'] });
  await expectFailure(connect(url, { meta: 'fine' }), 'UNAUTHORIZED');
  await expectFailure(connect(url, { token }), 'UNAUTHORIZED');
  await expectFailure(connect(url, { token, meta: 'banned' }), 'FORBIDDEN', 'Sundays');
  await expectFailure(connect(url, { token, meta: 'odd' }), 'CONNECTION_FAILED');
  const broken = await expectFailure(connect(url, { token, meta: 'broken' }), 'CONNECTION_FAILED');
  expect(broken.message).not.toContain('db.internal');
  expect(JSON.stringify(log)).toContain('no row for [token] in db.internal');
});

test.each([[[]], [{}], [{ name: 'a', scopes: undefined }], [new Error('no')], ['yes']])(
  'a verdict of %j lets nobody in',
  async (verdict) => {
    const { url } = await start({ authenticate: () => verdict });
    await expectFailure(connect(url), 'CONNECTION_FAILED', 'could not check');
  },
);

test('a refusal of any length reaches the client', async () => {
  const authenticate = () => Promise.reject(new MuxlineError('FORBIDDEN', '\0'.repeat(20_000)));
  await expectFailure(connect((await start({ authenticate })).url), 'FORBIDDEN');
});

test('an authenticate that never answers is cut short', async () => {
  const { url } = await start({ authenticate: () => never, handshakeTimeoutMs: 300 });
  await expectFailure(connect(url), 'CONNECTION_FAILED', 'within 300 ms');
});

test('a client that leaves while it is being checked gets no session', async () => {
  const [asked, verdict] = [deferred(), deferred()];
  const { url, clients, log } = await start({
    authenticate: ({ request }) => {
      asked.resolve(request.socket);
      return verdict.promise;
    },
  });
  const stop = new AbortController();
  const connecting = connect(url, { signal: stop.signal });
  const socket = await asked.promise;
  stop.abort();
  await Promise.all([once(socket, 'close'), expectFailure(connecting, 'CANCELED')]);
  verdict.resolve(true);
  await until(() => expect(JSON.stringify(log)).toContain('left before'));
  expect(clients).toEqual([]);
});

test('with a token any Host is served, and a foreign origin still is not', async () => {
  const { url, admitted } = await start({ token: 't' });
  await admitted({ token: 't', headers: { host: 'hub.example', origin: 'https://hub.example' } });
  await expectFailure(
    connect(url, { token: 't', headers: { origin: 'https://other.example' } }),
    'FORBIDDEN',
    'The origin https://other.example is not allowed',
  );
});

test('beyond maxConnections a new client is refused, and a returning one is not', async () => {
  const { server, url } = await start({ maxConnections: 1 });
  const link = new FlakyLink();
  const first = await connect(await link.route(server));
  await expectFailure(connect(url), 'LIMIT_EXCEEDED', 'maxConnections (1)');
  link.current.silence();
  link.current.near.destroy();
  await nextEvent(first, 'resume');
  await first.close();
  await until(async () => closeLater(await connect(url)));
});

test.each(['', 'GET / HTTP/1.1\r\nHost: local'])(
  'a socket that sends %j and no more is dropped',
  async (opening) => {
    const { server } = await start({ handshakeTimeoutMs: 100 });
    const socket = connectTcp(server.port, '127.0.0.1').resume();
    socket.write(opening);
    await once(socket, 'close');
    expect(socket.bytesRead).toBeLessThan(KiB);
  },
);

test('a stranger cannot make the server gather a large message', async () => {
  const { url } = await start({ token: 't', handshakeTimeoutMs: 600_000 });
  const socket = new WebSocket(url).on('error', () => {});
  await once(socket, 'open');
  socket.send(Buffer.alloc(100 * KiB), { fin: false });
  // Its first bytes are refused, without a wait for its end.
  const [[refusal]] = await Promise.all([once(socket, 'message'), once(socket, 'close')]);
  expect(String(refusal)).toContain('not a Muxline hello');

  const silent = new WebSocket(socket.url);
  await once(silent, 'open');
  for (let sent = 0; sent < 100 * KiB; sent += 100) silent.pong(Buffer.alloc(100));
  expect((await once(silent, 'close'))[0]).toBe(1006);
});
