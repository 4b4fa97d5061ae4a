import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { freePort } from '../../bench/rig/daemon.js';
import { times } from '../../bench/strain/operations.js';
import { createHub, exposePort, forwardPort, join } from '../../src/index.js';
import { closeLater } from '../support/cleanups.js';
import { FlakyLink, listening, nextEvent } from '../support/flaky-link.js';
import { group, startHub } from '../support/hubs.js';
import { deferred, expectFailure, KiB, MiB, noise, sha256, until } from '../support/streams.js';

const serverOf = (take) => listening(createServer({ allowHalfOpen: true }, take));
const echo = (socket) => socket.pipe(socket);
const dial = ({ port }) => connect({ port, host: '127.0.0.1', allowHalfOpen: true });
const failureOf = (stream) => once(stream.resume(), 'error').then(([error]) => error);

async function tunnelTo(take, join = undefined) {
  const started = await startHub();
  const [near, far] = [
    await started.peer('near'),
    join ? await join(started) : await started.peer('far'),
  ];
  const errors = [];
  await exposePort(far, 'it', await serverOf(take));
  const forwarding = closeLater(
    await forwardPort(near, 0, 'it', { onError: (error) => errors.push(error) }),
  );
  return { ...started, near, far, forwarding, errors };
}

test('a tunnel is a duplex stream between two peers, whose handler learns who opened it', async () => {
  const { peer } = await startHub();
  const [near, far] = [await peer('near'), await peer('far')];
  const exposure = await far.tunnels.expose('greet', async (stream, { from }) => {
    stream.end(`${from.name} said ${await text(stream)}`);
  });
  expect(await text(near.tunnels.open('greet').end('hello'))).toBe('near said hello');
  expect(await near.tunnels.list()).toMatchObject([{ name: 'greet', peer: { name: 'far' } }]);
  await expectFailure(near.tunnels.expose('greet', echo), 'LIMIT_EXCEEDED', 'by the peer "far"');
  await exposure.close();
  expect(await exposure.closed).toBeUndefined();
  expect(await failureOf(near.tunnels.open('greet'))).toMatchObject({ code: 'NOT_FOUND' });
  await near.tunnels.expose('greet', echo);
});

test('a peer asks for a name, and an address leads nowhere', async () => {
  let reached = 0;
  const port = await serverOf((socket) => socket.end(`${++reached}`).resume());
  const near = await (await startHub({ tunnels: { own: `127.0.0.1:${port}` } })).peer();
  for (const name of [`127.0.0.1:${port}`, `${port}`, 'constructor'])
    expect(await failureOf(near.tunnels.open(name))).toMatchObject({ code: 'NOT_FOUND' });
  expect(await text(near.tunnels.open('own').end())).toBe('1');
  await expectFailure(near.tunnels.expose('own', echo), 'LIMIT_EXCEEDED', 'config');
  await expectFailure(near.tunnels.expose('a/b', echo), 'INVALID_ARGUMENT', 'cannot hold');
  await expectFailure(
    createHub({ port: 0, tunnels: { bad: 'nowhere' } }),
    'INVALID_ARGUMENT',
    'HOST:PORT',
  );
});

test('each direction ends on its own, whichever is first, and the port is on loopback', async () => {
  const heard = deferred();
  const { forwarding } = await tunnelTo((socket) =>
    socket.once('data', (first) => {
      if (String(first) === 'you first') text(socket.end('done')).then(heard.resolve);
      else socket.on('end', () => socket.end('after your end'));
    }),
  );
  expect(forwarding.host).toBe('127.0.0.1');
  expect(await text(dial(forwarding).end('me first'))).toBe('after your end');
  const socket = dial(forwarding);
  socket.write('you first');
  await once(socket.resume(), 'end');
  socket.end('still here');
  expect(await heard.promise).toBe('still here');
});

test('a server that does not read holds back its own connection, and no other', async () => {
  const sockets = [];
  const { forwarding, near } = await tunnelTo((socket) => sockets.push(socket) > 1 && echo(socket));
  const bytes = noise(96 * MiB);
  const stuck = dial(forwarding).end(bytes);
  await until(() => expect(sockets).toHaveLength(1));
  for (let n = 0; n < 30; n++) expect(await text(dial(forwarding).end(`${n}`))).toBe(`${n}`);
  expect(near.dispatcher.stats().bytesSent).toBeLessThan(64 * MiB);
  expect(sha256(await buffer(sockets[0].end().iterator({ destroyOnReturn: false })))).toBe(
    sha256(bytes),
  );
  await buffer(stuck);
});

test('a reset at either end is a reset at the other, and never a clean end', async () => {
  const sockets = [];
  const { forwarding } = await tunnelTo((socket) => sockets.push(echo(socket)));
  const first = dial(forwarding);
  first.write('a');
  await once(first, 'data');
  sockets[0].resetAndDestroy();
  expect(await failureOf(first)).toMatchObject({ code: 'ECONNRESET' });
  const other = dial(forwarding);
  other.write('b');
  await once(other, 'data');
  other.resetAndDestroy();
  expect(await failureOf(sockets[1])).toMatchObject({ code: 'ECONNRESET' });
});

test('a server that is not there, and an exposer that dies, are each named', async () => {
  const { near, far, forwarding, errors } = await tunnelTo(echo);
  const port = await freePort();
  await exposePort(far, 'absent', port);
  const { code, message } = await failureOf(near.tunnels.open('absent'));
  expect([code, message.includes(`${port}`)]).toEqual(['HANDLER_FAILED', false]);
  expect(message).toMatch('ECONNREFUSED');
  const socket = dial(forwarding);
  socket.write('a');
  await once(socket, 'data');
  far.dispatcher.destroy();
  expect(await failureOf(socket)).toMatchObject({ code: 'ECONNRESET' });
  expect(errors).toMatchObject([{ code: 'PEER_LOST' }]);
});

test('a connection lives through cuts of the link', async () => {
  const link = new FlakyLink();
  const { forwarding } = await tunnelTo(echo, async ({ hub, peer }) =>
    peer('far', {}, await link.route(hub)),
  );
  link.current.budget = { up: MiB, down: 3 * MiB };
  link.onPassage = (passage) => Object.assign(passage.budget, { down: 3 * MiB });
  const bytes = noise(12 * MiB);
  expect(sha256(await buffer(dial(forwarding).end(bytes)))).toBe(sha256(bytes));
  expect(link.passages.length).toBeGreaterThan(3);
});

test('many connections at once each get their own bytes', async () => {
  const { forwarding } = await tunnelTo(echo);
  const whole = await times(200, async (n) =>
    (await buffer(dial(forwarding).end(noise(40 * KiB, n + 1)))).equals(noise(40 * KiB, n + 1)),
  );
  expect(whole).toEqual(Array(200).fill(true));
});

test.skipIf(group.servers)("both ends are back after the hub's restart", async () => {
  const first = await createHub({ port: 0, closeTimeoutMs: 0 });
  const [near, far] = [closeLater(await join(first.url)), closeLater(await join(first.url))];
  await exposePort(far, 'it', await serverOf(echo));
  const forwarding = closeLater(await forwardPort(near, 0, 'it'));
  const back = Promise.all([nextEvent(near, 'rejoin'), nextEvent(far, 'rejoin')]);
  await first.close();
  closeLater(await createHub({ port: first.port }));
  await back;
  expect(await text(dial(forwarding).end('again'))).toBe('again');
  await Promise.all([near.close(), far.close()]);
});

test('a name from the wire that is not text is refused by either side', async () => {
  const dispatchers = [];
  const { peer } = await startHub({ onPeer: (dispatcher) => void dispatchers.push(dispatcher) });
  const { dispatcher } = await peer('near');
  const name = { toString: 1 };
  for (const stream of [
    dispatcher.openStream('muxline/tunnels/open', { meta: { meta: name } }),
    dispatchers[0].openStream('muxline/tunnels/take', { meta: { name } }),
  ].map(failureOf))
    expect(await stream).toMatchObject({ code: 'INVALID_ARGUMENT' });
});
