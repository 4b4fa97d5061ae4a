import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { cleanups } from '../support/cleanups.js';
import { startHub } from '../support/hubs.js';
import { KiB, MiB, until } from '../support/streams.js';

async function start(options = {}) {
  const started = await startHub(options);
  const open = () => {
    const socket = connect({ port: started.hub.port, host: '127.0.0.1', noDelay: true }).on(
      'error',
      () => {},
    );
    cleanups.push(() => socket.destroy());
    return socket;
  };
  const request = (line, headers = '', body = '') =>
    `${line} HTTP/1.0\r\nHost: localhost\r\n${headers}${body && `Content-Length: ${body.length}\r\n`}\r\n${body}`;
  const answerOn = async (socket) => {
    const [head, body] = Buffer.concat(await socket.toArray())
      .toString()
      .split('\r\n\r\n');
    return { status: Number(head.slice(9, 12)), head, body: body.trim() };
  };
  const ask = (...parts) => {
    const socket = open();
    socket.write(request(...parts), 'latin1');
    return answerOn(socket);
  };
  const polls = async () =>
    Number(/^muxline_long_polls (\d+)/m.exec((await ask('GET /metrics')).body)[1]);
  const plainSocket = async (protocols = [], own = {}) => {
    const ws = new WebSocket(`${started.hub.url}/messages_ws`, protocols, own);
    const heard = [];
    cleanups.push(() => ws.terminate());
    ws.on('message', (text, binary) => heard.push(binary ? text : String(text)));
    const closed = new Promise((resolve) =>
      ws.on('close', (code, reason) => resolve(`${code} ${reason}`)),
    );
    await once(ws, 'open');
    return { ws, heard, closed };
  };
  return { ...started, open, request, answerOn, ask, polls, plainSocket };
}

const FORM = 'Content-Type: application/x-www-form-urlencoded\r\n';
const JSON_BODY = 'Content-Type: application/json\r\n';
const MULTIPART = 'Content-Type: multipart/form-data; boundary=B\r\n';
const part = (more, value) =>
  `--B\r\nContent-Disposition: form-data; name="message"${more}\r\n\r\n${value}\r\n--B--\r\n`;

test.each([
  [FORM, 'other=1&message=%7B%22a%22%3A+%22%C3%A9%2B%22%7D'],
  [FORM, 'message={"a": "\xc3\xa9%2B"}'],
  [FORM, '{"a": "\xc3\xa9+"}'],
  [JSON_BODY, '\xef\xbb\xbf{"a": "\xc3\xa9+"}\r\n'],
  [MULTIPART, part('', '{"a": "\xc3\xa9+"}')],
  [MULTIPART, `A preamble\r\n${part('', '{"a": "\xc3\xa9+"}').replaceAll('"message"', 'message')}`],
  [
    MULTIPART,
    `--B\r\nContent-Disposition: form-data; name="other"\r\n\r\nB and --B\r\n${part('', '{"a": "\xc3\xa9+"}')}`,
  ],
  [MULTIPART, part('; filename="m.json"', '{"a": "\xc3\xa9+"}')],
])('a post is taken, split at every offset (%#)', async (type, body) => {
  const { hub, open, request, answerOn, ask } = await start();
  const heard = new Set();
  hub.bus.on('message', (message) => heard.add(message.a));
  expect((await ask('GET /messages')).body).toBe('{"count":0,"message":null}');
  const bytes = request('POST /messages', type, body);
  for (let at = 1; at <= bytes.length; at++) {
    const socket = open();
    await new Promise((resolve) =>
      socket.write(bytes.slice(0, at), 'latin1', () => setImmediate(resolve)),
    );
    if (at < bytes.length) socket.write(bytes.slice(at), 'latin1');
    expect((await answerOn(socket)).status).toBe(202);
  }
  expect([heard, (await ask('GET /messages')).body]).toEqual([
    new Set(['é+']),
    `{"count":${bytes.length},"message":{"a": "é+"}}`,
  ]);
});

test.each([
  [FORM, 'other=1', 400, 'is missing'],
  ['', '', 400, 'is missing'],
  [FORM, 'message={', 400, 'not JSON'],
  [FORM, 'message={"a":"%E9"}', 400, 'not UTF-8'],
  [MULTIPART, part('', '{"a":"\xe9"}'), 400, 'not UTF-8'],
  [MULTIPART, 'no parts', 400, /malformed|missing/],
  [JSON_BODY, `{"a":${'['.repeat(1000)}`, 400, 'levels deep'],
  [JSON_BODY, '[1]', 400, 'JSON object'],
  [JSON_BODY, `{"a":"${'x'.repeat(128 * KiB)}"}`, 413, 'maxMessageBytes (131072)'],
  [`${JSON_BODY}Origin: https://other.example\r\n`, '{}', 403, 'origin'],
])('a bad post is told why, and harms nothing (%#)', async (headers, body, status, reason) => {
  const { hub, ask } = await start({ limits: { maxMessageBytes: 128 * KiB } });
  expect(await ask('POST /messages', headers, body)).toMatchObject({
    status,
    body: expect.stringMatching(
      reason instanceof RegExp ? reason : reason.replace(/[()]/g, '\\$&'),
    ),
  });
  expect([hub.bus.getLastMessage().count, (await ask('POST /messages', '', '{}')).status]).toEqual([
    0, 202,
  ]);
});

test('a long poll gets the next message, and with after it misses none', async () => {
  const { hub, ask, polls } = await start();
  const waiting = [ask('GET /messages/next'), ask('GET /messages/next?after=0')];
  await until(async () => expect(await polls()).toBe(2));
  for (let n = 1; n <= 1030; n++) await hub.bus.send({ n });
  expect((await Promise.all(waiting)).map(({ body }) => body)).toEqual([
    '{"message":{"n":1}}',
    '{"count":1,"message":{"n":1}}',
  ]);
  expect((await ask('GET /messages/next?after=6')).body).toBe('{"count":7,"message":{"n":7}}');
  const statuses = [];
  for (const query of [
    'after=5',
    'after=1031',
    'after=1030&timeout=0.01',
    'after=-1',
    'timeout=601',
  ])
    statuses.push((await ask(`GET /messages/next?${query}`)).status);
  expect(statuses).toEqual([410, 410, 204, 400, 400]);
  const last = ask('GET /messages/next');
  await until(async () => expect(await polls()).toBe(1));
  await hub.close();
  expect((await last).status).toBe(503);
});

test('1,000 abandoned long polls leave nothing behind', async () => {
  const { hub, open, polls } = await start();
  const poll = 'GET /messages/next?timeout=600 HTTP/1.1\r\nHost: localhost\r\n\r\n';
  const sockets = [];
  // The last of them share a connection, on which all but one are queued.
  for (let n = 0; n <= 900; n++)
    await new Promise((resolve) =>
      sockets[sockets.push(open()) - 1].write(poll.repeat(n < 900 ? 1 : 100), resolve),
    );
  await until(async () => expect(await polls()).toBe(1000));
  for (const [n, socket] of sockets.entries()) n % 2 ? socket.resetAndDestroy() : socket.destroy();
  await until(async () => expect(await polls()).toBe(0));
  expect(hub.bus.taps.size).toBe(0);
});

test('the same tokens and origins hold, and an allowed page is told that it may read', async () => {
  const tokens = [{ name: 'viewer', token: 'v-secrét', scopes: ['bus:read'] }];
  const { hub, ask, plainSocket } = await start({
    token: 'all',
    tokens: [...tokens, { name: 'none', token: 'n', scopes: [] }],
    origins: ['https://app.example'],
  });
  const as = (token) => `Authorization: Bearer ${token}\r\n`;
  const answers = [
    await ask('GET /messages'),
    await ask('GET /messages/next', as('wrong')),
    await ask('POST /messages', as('n'), '{}'),
    await ask('POST /messages', as('all'), '{}'),
    await ask('DELETE /messages', as('all')),
  ];
  expect(answers.map(({ status }) => status)).toEqual([401, 401, 403, 202, 405]);
  expect((await ask('OPTIONS /messages', 'Origin: https://app.example\r\n')).head).toMatch(
    /allow-origin: https:\/\/app.example.*allow-headers: authorization/s,
  );
  await expect(plainSocket()).rejects.toThrow('401');
  await expect(plainSocket([], { headers: { authorization: 'Bearer n' } })).rejects.toThrow('403');
  await expect(
    plainSocket([], { headers: { authorization: 'Bearer all' }, origin: 'https://other.example' }),
  ).rejects.toThrow('403');
  const viewer = await plainSocket([
    'muxline.bus',
    `muxline.token.${Buffer.from(tokens[0].token).toString('base64url')}`,
  ]);
  await hub.bus.send({});
  viewer.ws.send('{}');
  expect([await viewer.closed, viewer.heard, viewer.ws.protocol]).toEqual([
    expect.stringMatching(/^1008 .*bus:send/),
    ['{}'],
    'muxline.bus',
  ]);
});

test('a plain WebSocket has one JSON text a message, its own included, in literal bytes too', async () => {
  const { open, peer, plainSocket } = await start();
  const [{ bus }, listener] = [await peer(), await plainSocket()];
  const upgrade =
    'GET /messages_ws HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n';
  const frame = '\x81\x8a\0\0\0\0{"a":"\xc3\xa9"}';
  for (let at = 0; at < frame.length; at++) {
    const socket = open().setEncoding('latin1');
    socket.write(upgrade + frame.slice(0, at), 'latin1');
    expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 101/);
    socket.write(frame.slice(at), 'latin1');
    expect(String(await once(socket, 'data'))).toBe('\x81\x0a{"a":"\xc3\xa9"}');
    socket.destroy();
  }
  await bus.send({ from: 'a peer' });
  await until(() =>
    expect(listener.heard).toEqual([...Array(frame.length).fill('{"a":"é"}'), '{"from":"a peer"}']),
  );
});

test('a plain WebSocket that sends bad JSON, sends too much or never reads is closed alone', {
  tags: 'long',
}, async () => {
  const { hub, plainSocket } = await start({ limits: { maxMessageBytes: MiB } });
  const [good, bad, large, deaf] = [
    await plainSocket(),
    await plainSocket(),
    await plainSocket(),
    await plainSocket(),
  ];
  bad.ws.send('{nope');
  large.ws.send(Buffer.alloc(MiB + 1));
  expect([await bad.closed, await large.closed]).toEqual([
    expect.stringMatching(/^1007 The message is not JSON/),
    expect.stringMatching(/^1009/),
  ]);
  deaf.ws.pause();
  for (let n = 1; n <= 64; n++) {
    await hub.bus.send({ pad: 'x'.repeat(MiB) });
    await until(() => expect(good.heard).toHaveLength(n));
  }
  deaf.ws.resume();
  await deaf.closed;
  expect(deaf.heard.length).toBeLessThan(48);
  await hub.close();
  expect(await good.closed).toMatch(/^1001/);
});

test('a form of a million escapes is decoded, and a stray percent sign stays', async () => {
  const { hub, ask } = await start();
  const body = `message=%7B"s":"${'+%C3%a9'.repeat(500_000)}100%+%4"}`;
  expect((await ask('POST /messages', FORM, body)).status).toBe(202);
  expect(hub.bus.getLastMessage().message.s).toBe(`${' é'.repeat(500_000)}100% %4`);
});

test('unread answers share their bytes, are bounded, and are let go with their client', async () => {
  const { hub, ask, open, request } = await start({
    limits: { maxMessageBytes: 16 * MiB, maxCollectedBytes: 20 * MiB },
  });
  const stalled = [];
  const stall = async () => {
    const socket = open();
    stalled.push(socket);
    socket.write(request('GET /messages'));
    await once(socket, 'readable');
    return Number(socket.read(12).toString().slice(9));
  };
  const statuses = [];
  for (let round = 0; round < 3; round++) {
    await hub.bus.send({ s: 'x'.repeat(15 * MiB) });
    statuses.push(await stall(), await stall());
  }
  expect(statuses).toEqual([200, 200, 200, 200, 503, 503]);
  for (const socket of stalled) socket.destroy();
  await until(async () => expect((await ask('GET /messages')).status).toBe(200));
});
