// What a server does with a client that does not keep the rules.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { connect, listen, stringCollectorGenerator } from '../../src/index.js';
import { closeLater } from '../support/cleanups.js';
import { FRAMINGS } from '../support/pairs.js';
import { rawClient } from '../support/raw-client.js';
import { hex } from '../support/spec.js';
import { expectError, hashing, KiB, MiB, never, repeating, until } from '../support/streams.js';

async function start(limits = {}) {
  const clients = [];
  const server = await listen({ port: 0, limits }, (dispatcher) => {
    clients.push(dispatcher);
    dispatcher.setHandler(
      'ok',
      stringCollectorGenerator(() => {}),
    );
    dispatcher.setHandler(
      'stuck',
      stringCollectorGenerator(() => never),
    );
    dispatcher.setHandler('sink', () => hashing(never));
    dispatcher.setDuplexHandler('echo', (stream) => stream.pipe(stream));
  });
  return { url: closeLater(server).url, clients };
}

const open = (id, more = {}) => ({ type: 'open', id, name: 'sink', kind: 'stream', ...more });
const message = (id, more = {}) => ({ type: 'message', id, name: 'stuck', payload: '', ...more });
const data = (id, size) => ({ type: 'data', id, payload: Buffer.alloc(size) });

describe.each(FRAMINGS)('%s framing', (framing) => {
  test.each([
    ['data beyond its credit', [open(1), data(1, 32 * KiB + 1)], /beyond its credit/],
    [
      'credit returned that it never had',
      [open(1), { type: 'want', id: 1, window: 0, returned: MiB }],
      /beyond its credit/,
    ],
    [
      'data after the end',
      [open(1), data(1, 20 * KiB), data(1, 1), { type: 'end', id: 1 }, data(1, 1)],
      /after its end/,
    ],
    ['more than its stated size', [open(1, { size: 3 }), data(1, 4)], /longer than/],
    ['less than its stated size', [open(1, { size: 3 }), { type: 'end', id: 1 }], /shorter than/],
    ['data for a stream never opened', [data(5, 1)], /never opened/],
    ['data for a small message', [message(1), data(1, 1)], /takes no data/],
    ['an id out of turn', [message(2)], /where 1 was due/],
    ['too many streams', [open(1), open(3), open(5)], /maxOpenStreams/],
    [
      'too many small messages',
      Array.from({ length: 600 }, (_, n) => message(2 * n + 1)),
      /maxPendingBytes/,
    ],
    [
      'a small message that is not small',
      [message(1, { payload: Buffer.alloc(16 * KiB + 1) })],
      /more than 16384/,
    ],
    ['an oversized frame', [open(1), data(1, 64 * KiB + 1)], /maxFrameBytes/],
    ['a result for nothing', [{ type: 'done', id: 2, count: 2 ** 50 }], /awaits none/],
    [
      'an acknowledgement of what was never sent',
      [{ type: 'ack', received: 99, timeUs: 0, delayUs: 0 }],
      /acknowledged byte 99/,
    ],
  ])(
    'a client that sends %s is dropped with the reason, and others go on',
    async (_name, frames, reason) => {
      const { url, clients } = await start({
        maxOpenStreams: 2,
        maxPendingBytes: 128 * KiB,
        maxFrameBytes: 64 * KiB,
      });
      const other = closeLater(await connect(url));
      const raw = await rawClient(url, framing);
      raw.send(...frames);
      expect(await raw.next('goodbye')).toMatchObject({
        code: 'PROTOCOL_ERROR',
        message: expect.stringMatching(reason),
      });
      await raw.closed;
      await expectError(clients[1].closed, 'PROTOCOL_ERROR', reason);
      await other.sendString('ok', 'still here');
    },
  );

  test('any sequence of well-formed frames ends in nothing worse than PROTOCOL_ERROR', async () => {
    const { url, clients } = await start();
    const id = fc.nat(8);
    const count = fc.oneof(fc.nat(3), fc.nat(50_000), fc.maxSafeNat());
    const name = fc.constantFrom('ok', 'stuck', 'sink', 'echo', 'none', '');
    const frame = fc.oneof(
      fc.record({ type: fc.constant('message'), name, payload: fc.uint8Array() }),
      fc.record({
        type: fc.constant('open'),
        name,
        kind: fc.constantFrom('stream', 'ordered', 'duplex'),
        size: fc.option(fc.nat(9), { nil: undefined }),
      }),
      fc.record({ type: fc.constant('data'), id, payload: fc.uint8Array() }),
      fc.record({
        type: fc.constantFrom('end', 'cancel', 'credit', 'want', 'ping', 'closing'),
        id,
        bytes: count,
        window: count,
        returned: fc.nat(9),
        code: name,
        message: name,
      }),
    );
    await fc.assert(
      fc.asyncProperty(fc.array(frame, { maxLength: 30, size: 'max' }), async (frames) => {
        const raw = await rawClient(url, framing);
        let next = 1;
        for (const each of frames) {
          const fresh = each.type === 'message' || each.type === 'open';
          raw.send({
            ...each,
            id: fresh ? next : 1 + 2 * (each.id % Math.ceil(next / 2 - 1 || 1)),
          });
          if (fresh) next += 2;
        }
        raw.send({ type: 'goodbye', code: '', message: '' });
        const error = await clients.at(-1).closed;
        if (error) await expectError(error, 'PROTOCOL_ERROR', /^The other side broke/);
      }),
    );
  });
});

test('malformed bytes close that connection with PROTOCOL_ERROR', async () => {
  const { url, clients } = await start();
  (await rawClient(url)).socket.send(hex('ff'.repeat(20)));
  await expectError(clients[0].closed, 'PROTOCOL_ERROR');
});

test('a WebSocket message over the limit closes that connection with PROTOCOL_ERROR', async () => {
  const { url, clients } = await start();
  (await rawClient(url)).socket.send(Buffer.alloc(2 * MiB + 1));
  await expectError(clients[0].closed, 'PROTOCOL_ERROR', /payload size/);
});

test('a client that grants endless credit and acknowledges nothing gets no more than a window', async () => {
  const { url, clients } = await start();
  const raw = await rawClient(url);
  const source = repeating();
  const sent = clients[0].sendStream('any', source);
  raw.send({ type: 'credit', id: (await raw.next('open')).id, bytes: 2 ** 40 });
  for (let id = 1; id < 100; id += 2) {
    raw.send(message(id, { name: 'ok' }));
    await until(() => expect(raw.frames).toContainEqual({ type: 'done', id, count: 1 }));
  }
  expect(source.given).toBeLessThan(5 * MiB);
  raw.send({ type: 'goodbye', code: '', message: '' });
  await expect(sent).rejects.toMatchObject({ code: 'CLOSED' });
});

test('a client that sends and never reads is dropped before its results fill our memory', {
  tags: 'long',
}, async () => {
  const { url, clients } = await start();
  const raw = await rawClient(url);
  raw.socket.pause();
  const name = 'n'.repeat(255);
  for (let batch = 0; batch < 250; batch++) {
    raw.send(
      ...Array.from({ length: 1000 }, (_, n) => message(2000 * batch + 2 * n + 1, { name })),
    );
  }
  await expectError(clients[0].closed, 'LIMIT_EXCEEDED', /unread/);
});
