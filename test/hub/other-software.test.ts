// What other people's clients and balancers do on a hub's port.
import dns from 'node:dns';
import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import * as net from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { expect, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { createHub, join } from '../../src/index.js';
import { Pacer } from '../../src/session/congestion/pacer.js';
import { socketFailure } from '../../src/transport/node/dial-failure.js';
import { certificates } from '../support/certificates.js';
import { cleanups, closeLater, scratchFolder } from '../support/cleanups.js';
import { listening } from '../support/flaky-link.js';
import { expectFailure, MiB, noise, sha256 } from '../support/streams.js';

const H2C = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAMAAABk' };

async function ask(client, options, body = undefined) {
  const request = client.request({
    host: '127.0.0.1',
    method: body ? 'POST' : 'GET',
    headers: H2C,
    ...options,
  });
  const [response] = await once(request.end(body), 'response');
  return { status: response.statusCode, body: (await text(response)).trim(), ...response.headers };
}

test.each([false, true])(
  'an offer of h2c is ignored, again and again on one connection (TLS: %s)',
  async (secure) => {
    const { ca, ...tls } = await certificates();
    const hub = closeLater(await createHub({ port: 0, tls: secure ? tls : undefined }));
    const client = secure ? https : http;
    const agent = new client.Agent({ keepAlive: true, maxSockets: 1, ca, servername: 'localhost' });
    cleanups.push(() => agent.destroy());
    const { port } = hub;
    for (let n = 1; n <= 15; n++) {
      expect(await ask(client, { agent, port, path: '/healthz' })).toMatchObject({
        status: 200,
        body: 'ok',
        'keep-alive': 'timeout=75',
      });
      expect((await ask(client, { agent, port, path: '/messages' }, `{"n":${n}}`)).status).toBe(
        202,
      );
    }
    expect(hub.bus.getLastMessage()).toEqual({ count: 15, message: { n: 15 } });
  },
);

test("on a shared server, such a request still reaches its owner's routes", async () => {
  const server = http.createServer(({ url }, response) => response.end(`theirs ${url}`));
  closeLater(await createHub({ server, path: '/mux' }));
  const port = await listening(server);
  const headers = { ...H2C, connection: 'Upgrade, close' };
  expect((await ask(http, { agent: false, port, headers, path: '/own' })).body).toBe('theirs /own');
  expect((await ask(http, { agent: false, port, headers, path: '/mux/healthz' })).body).toBe('ok');
});

test('a missing address is not looked up as a host', async () => {
  await expectFailure(join(undefined), 'INVALID_ARGUMENT', 'not an address');
});

test("when each of a name's addresses fails, each cause is named", () => {
  const causes = [{ code: 'ECONNREFUSED' }, new Error('connect ENETUNREACH ::1:7000')];
  expect(socketFailure(new AggregateError(causes), new URL('ws://hub'))).toMatch(
    /^nothing listens there.*; connect ENETUNREACH/,
  );
});

test('a weak token gets a warning, and the log does not spell it out', async () => {
  const log = [];
  const hub = closeLater(await createHub({ port: 0, token: 'x', log: (entry) => log.push(entry) }));
  closeLater(await join(hub.url, { token: 'x', name: 'muxline' }));
  expect(log.map(({ message }) => message)).toContain('weak token');
  expect(log.at(-1).fields.name).toBe('muxline');
});

/** Passes each WebSocket message on, up to a size. */
async function cappingRelay(target, maxPayload) {
  const server = http.createServer();
  new WebSocketServer({ server, maxPayload }).on('connection', (near) => {
    const far = new WebSocket(target, { maxPayload });
    const opened = once(far, 'open');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on('message', (bytes) => opened.then(() => to.send(bytes)));
      from.on('error', () => to.close(1009)).on('close', () => to.close());
    }
  });
  return `ws://127.0.0.1:${await listening(server)}`;
}

test.each([65_535, 32_000])(
  'a relay that takes %d bytes at most names the setting that cures it',
  async (cap) => {
    // As on a fast link, where chunkSize alone bounds a frame. A busy host never gets there.
    const spy = vi.spyOn(Pacer.prototype, 'frameBytes').mockReturnValue(MiB);
    cleanups.push(() => spy.mockRestore());
    const hub = closeLater(await createHub({ port: 0, files: scratchFolder(), resumeWindowMs: 1 }));
    const [url, bytes] = [await cappingRelay(hub.url, cap), noise(8 * MiB)];
    await expectFailure((await join(url)).files.put(bytes, 'a'), 'PROTOCOL_ERROR', 'chunkSize');
    const peer = closeLater(await join(url, { chunkSize: 8192 }));
    await peer.files.put(bytes, 'b');
    expect(sha256(await buffer(peer.files.read('b')))).toBe(sha256(bytes));
    await peer.respond('echo', (request) => request.bytes);
    await Promise.all(
      Array.from({ length: 200 }, () => peer.request('echo', bytes.subarray(0, 14_000))),
    );
  },
);

test('localhost leads to a hub on 127.0.0.1 before AirPlay on ::1, which is named', async ({
  onTestFinished,
}) => {
  const hub = closeLater(await createHub({ port: 0 }));
  const airPlay = http.createServer((_request, response) =>
    response.writeHead(403, { server: 'AirTunes/770.8.1' }).end(),
  );
  await once(airPlay.listen(hub.port, '::1'), 'listening');
  cleanups.push(() => airPlay.close().closeAllConnections());
  const both = [
    { address: '::1', family: 6 },
    { address: '127.0.0.1', family: 4 },
  ];
  const spy = vi
    .spyOn(dns, 'lookup')
    .mockImplementation((_host, _options, found) => found(null, [...both]));
  onTestFinished(() => spy.mockRestore());
  await (await join(`localhost:${hub.port}`)).close();
  await hub.close();
  await expectFailure(join(`localhost:${hub.port}`), 'CONNECTION_FAILED', 'AirPlay');
});

test.each([
  ['GET /healthz HTTP/1.0\r\n\r\n', /^HTTP\/1.1 200/],
  ['OPTIONS /healthz HTTP/1.0\r\n\r\n', /^HTTP\/1.1 204/],
  ['GET http://localhost/healthz?a HTTP/1.0\r\nHost: localhost\r\n\r\n', /^HTTP\/1.1 200.*ok/s],
  [
    'POST /messages HTTP/1.0\r\nContent-Encoding: gzip\r\nContent-Length: 1\r\n\r\nx',
    /^HTTP\/1.1 400.*gzip/s,
  ],
])('%j is answered', async (asked, answer) => {
  const { port } = closeLater(await createHub({ port: 0 }));
  const socket = net.connect(port, '127.0.0.1');
  socket.write(asked);
  expect(await text(socket)).toMatch(answer);
});
