import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect as connectTcp, createServer as createTcpServer } from 'node:net';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { connect, listen, StreamDispatcher, stringCollectorGenerator } from '../../src/index.js';
import { closeLater } from '../support/cleanups.js';
import { listening } from '../support/flaky-link.js';
import {
  deferred,
  expectError,
  expectFailure,
  hashing,
  MiB,
  noise,
  sha256,
  until,
} from '../support/streams.js';

const accepting = (dispatcher) =>
  dispatcher.setHandler(
    'ok',
    stringCollectorGenerator(() => {}),
  );

test('a message waits for an onClient that sets its handler late', async () => {
  const gate = deferred();
  const got = [];
  let dispatcher: StreamDispatcher;
  const server = await listen({ port: 0 }, async (accepted) => {
    dispatcher = accepted;
    await gate.promise;
    accepted.setHandler(
      'late',
      stringCollectorGenerator((text) => got.push(text.length)),
    );
  });
  const client = closeLater(await connect(closeLater(server).url));
  const sends = ['a', 'x'.repeat(MiB), 'abc'].map((text) => client.sendString('late', text));
  const missing = client.sendString('never', '');
  await until(() => expect(dispatcher.stats().pendingReceives).toBe(4));
  gate.resolve();
  await Promise.all(sends);
  await expectFailure(missing, 'NO_HANDLER');
  expect(got).toEqual([1, MiB, 3]);
});

test('a handler set straight after connect gets what the server sent first', async () => {
  const sends = [];
  const server = closeLater(
    await listen({ port: 0 }, (d, { meta }) => void sends.push(d.sendString('hi', `to ${meta}`))),
  );
  for (let n = 0; n < 50; n++) {
    const client = await connect(server.url, { meta: n });
    const text = await new Promise((resolve) =>
      client.setHandler('hi', stringCollectorGenerator(resolve)),
    );
    expect(text).toBe(`to ${n}`);
    await client.close();
  }
  await Promise.all(sends);
});

test('an onClient that throws drops that client alone', async () => {
  const server = await listen({ port: 0 }, (dispatcher, { meta }) => {
    if (meta) throw new Error('not today');
    accepting(dispatcher);
  });
  await expectError(
    (await connect(closeLater(server).url, { meta: true })).closed,
    'HANDLER_FAILED',
    'not today',
  );
  await closeLater(await connect(server.url)).sendString('ok', '');
});

test("paths of an existing server are shared with its pages and other people's WebSockets", async () => {
  const http = createServer((_request, response) =>
    response.setHeader('connection', 'close').end('page'),
  );
  const port = await listening(http);
  const a = closeLater(await listen({ server: http, path: '/a' }, accepting));
  const b = await listen({ server: http, path: '/b' }, () => {});
  expect(a.url).toBe(`ws://127.0.0.1:${port}/a`);
  await closeLater(await connect(`${a.url}?x=1`)).sendString('ok', '');
  await expectFailure(closeLater(await connect(b.url)).sendString('ok', ''), 'NO_HANDLER');
  await b.close();
  await expectFailure(connect(b.url), 'CONNECTION_FAILED', '404');
  const theirs = new WebSocketServer({ noServer: true });
  http.on('upgrade', (request, socket, head) => {
    if (request.url === '/theirs')
      theirs.handleUpgrade(request, socket, head, (ws) => ws.close(4000));
  });
  expect((await once(new WebSocket(`ws://127.0.0.1:${port}/theirs`), 'close'))[0]).toBe(4000);
  expect(await (await fetch(`http://127.0.0.1:${port}`)).text()).toBe('page');
});

test.each([
  [{}, (port) => ({ origin: `http://127.0.0.1:${port}` }), true],
  [{}, () => ({ origin: 'https://other.example' }), false],
  [{}, () => ({ origin: 'http://127.0.0.1:1' }), false],
  [{}, () => ({ origin: 'null' }), false],
  [
    {},
    (port) => ({ origin: `http://rebound.example:${port}`, host: `rebound.example:${port}` }),
    false,
  ],
  [{ origins: ['https://app.example/'] }, () => ({ origin: 'https://app.example' }), true],
  [{ origins: ['https://app.example'] }, () => ({ origin: 'http://app.example' }), false],
  [{ origins: ['*'] }, () => ({ origin: 'https://other.example' }), true],
])('a page gets in only from an allowed origin (%#)', async (options, headersFor, allowed) => {
  const server = closeLater(await listen({ port: 0, ...options }, accepting));
  const connecting = connect(server.url, { headers: headersFor(server.port) });
  if (allowed) await closeLater(await connecting).sendString('ok', '');
  else await expectFailure(connecting, 'FORBIDDEN', 'not allowed');
});

test('a connection that cannot be made says why', async () => {
  const gone = await listen({ port: 0 }, accepting);
  await expectFailure(listen({ port: gone.port }, accepting), 'CONNECTION_FAILED', 'in use');
  await gone.close();
  await expectFailure(connect(gone.url), 'CONNECTION_FAILED', /127.0.0.1:\d+: nothing listens/);
  const web = await listening(createServer((_request, response) => response.end('<html>')));
  await expectFailure(connect(`127.0.0.1:${web}`), 'CONNECTION_FAILED', 'HTTP 200');
  const silent = await listening(createTcpServer());
  await expectFailure(
    connect(`127.0.0.1:${silent}`, { handshakeTimeoutMs: 30 }),
    'CONNECTION_FAILED',
    '30 ms',
  );
  await expectFailure(
    connect(`127.0.0.1:${silent}`, { signal: AbortSignal.timeout(10) }),
    'CANCELED',
  );
  const other = createServer();
  new WebSocketServer({ server: other }).on('connection', (socket) => socket.send('welcome'));
  await expectFailure(
    connect(`127.0.0.1:${await listening(other)}`),
    'PROTOCOL_ERROR',
    'not a Muxline hello',
  );
  await expectFailure(connect('ftp://127.0.0.1'), 'INVALID_ARGUMENT', 'not an address');
  await expectFailure(connect(`127.0.0.1:${silent}`, { meta: 1n }), 'INVALID_ARGUMENT', 'meta');
  const headers = { 'a b': 'c' };
  await expectFailure(connect(`127.0.0.1:${silent}`, { headers }), 'INVALID_ARGUMENT', 'header');
  await expectFailure(
    listen({ port: 0, origins: 'https://a.org' }, () => {}),
    'INVALID_ARGUMENT',
    'list',
  );
});

test.each(['garbage', undefined])(
  'a client that says %s in place of a hello is told, and dropped',
  async (first) => {
    const server = closeLater(
      await listen({ port: 0, handshakeTimeoutMs: first ? 10_000 : 30 }, accepting),
    );
    const socket = new WebSocket(server.url).on('open', () => first && socket.send(first));
    const closed = once(socket, 'close');
    expect(String((await once(socket, 'message'))[0])).toMatch(
      first ? 'PROTOCOL_ERROR' : 'No hello',
    );
    await closed;
  },
);

async function expectTransfer(near, far) {
  const client = closeLater(new StreamDispatcher(near, { role: 'client' }));
  const server = closeLater(await far);
  const bytes = noise(20 * MiB);
  const sinks = [hashing(), hashing()];
  client.setHandler('sink', sinks[0]);
  server.setHandler('sink', sinks[1]);
  await Promise.all([client.sendStream('sink', bytes), server.sendStream('sink', bytes)]);
  expect(sinks.map((sink) => sink.digest())).toEqual([sha256(bytes), sha256(bytes)]);
}

test('a TCP socket is a carrier', async () => {
  const far = deferred();
  const port = await listening(
    createTcpServer((socket) => far.resolve(new StreamDispatcher(socket, { role: 'server' }))),
  );
  await expectTransfer(connectTcp(port, '127.0.0.1'), far.promise);
});

test.each(['ws', 'standard'])("the user's own %s WebSocket is a carrier", async (kind) => {
  const far = deferred();
  const http = createServer();
  new WebSocketServer({ server: http }).on('connection', (socket) =>
    far.resolve(new StreamDispatcher(socket, { role: 'server' })),
  );
  const socket = new WebSocket(`ws://127.0.0.1:${await listening(http)}`);
  expect(() => new StreamDispatcher(socket, { role: 'client' })).toThrow(/still connecting/);
  await once(socket, 'open');
  const standard = {
    readyState: 1,
    bufferedAmount: 0,
    send: (bytes) => socket.send(bytes),
    close: (code) => socket.close(code),
    addEventListener: (type, listener) => socket.addEventListener(type, listener),
  };
  await expectTransfer(kind === 'ws' ? socket : standard, far.promise);
});

test('frames larger than a WebSocket message arrive whole', async () => {
  const sink = hashing();
  const server = closeLater(
    await listen({ port: 0 }, (dispatcher) => dispatcher.setHandler('sink', sink)),
  );
  const bytes = noise(40 * MiB);
  await closeLater(await connect(server.url, { chunkSize: 4 * MiB })).sendBytes('sink', bytes);
  expect(sink.digest()).toBe(sha256(bytes));
});
