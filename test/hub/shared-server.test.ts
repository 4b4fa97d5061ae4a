import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { createHub, join } from '../../src/index.js';
import { closeLater } from '../support/cleanups.js';
import { listening } from '../support/flaky-link.js';
import { expectFailure } from '../support/streams.js';

async function fetched(port, path, headers = {}) {
  const [response] = await once(
    get({ host: '127.0.0.1', port, path, headers, agent: false }),
    'response',
  );
  return `${response.statusCode} ${await text(response)}`.trim();
}

test("a hub takes its own routes under its path, and leaves all else to the server's owner", async () => {
  const server = createServer();
  const hub = closeLater(await createHub({ server, path: '/mux' }));
  server.on('request', ({ url }, response) => response.end(`theirs ${url}`));
  const theirs = new WebSocketServer({ noServer: true });
  server.on('upgrade', (request, socket, head) => {
    if (request.url === '/chat')
      theirs.handleUpgrade(request, socket, head, (ws) => ws.close(4000));
  });
  const port = await listening(server);
  expect(hub.url).toBe(`ws://127.0.0.1:${port}/mux`);
  expect(await closeLater(await join(hub.url)).bus.send({ a: 1 })).toBe(true);
  expect(await fetched(port, '/mux/healthz')).toBe('200 ok');
  expect(await fetched(port, '/mux/')).toContain('<title>Muxline</title>');
  for (const path of ['/', '/healthz', '/muxes', '/mux/other'])
    expect(await fetched(port, path)).toBe(`200 theirs ${path}`);
  expect((await once(new WebSocket(`ws://127.0.0.1:${port}/chat`), 'close'))[0]).toBe(4000);

  await hub.close();
  expect(await fetched(port, '/mux/healthz')).toBe('200 theirs /mux/healthz');
  closeLater(await createHub({ server, path: '/mux' }));
  expect(await fetched(port, '/mux/healthz')).toBe('200 ok');
});

test('without a token it lets in only its own machine, and with one, anybody who has it', async () => {
  const server = createServer((_request, response) => response.end('theirs'));
  const port = await listening(server);
  const open = closeLater(await createHub({ server, path: '/open' }));
  const guarded = closeLater(await createHub({ server, path: '/guarded', token: 'secret' }));
  expect(await fetched(port, '/open/healthz', { host: 'rebound.example' })).toContain('403');
  server.prependListener('connection', (socket) =>
    Object.defineProperty(socket, 'remoteAddress', { value: '192.0.2.1' }),
  );
  await expectFailure(join(open.url), 'FORBIDDEN', 'only its own machine');
  expect(await fetched(port, '/open/healthz')).toContain('403');
  expect(await fetched(port, '/')).toBe('200 theirs');
  expect(await closeLater(await join(guarded.url, { token: 'secret' })).ping()).toBeGreaterThan(0);
});
