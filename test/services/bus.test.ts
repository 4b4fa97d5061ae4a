import { expect, test } from 'vitest';
import { startHub } from '../support/hubs.js';
import { expectFailure, until } from '../support/streams.js';

test("a message goes to all: parsed or raw, with or without one's own", async () => {
  const { hub, peer } = await startHub();
  const [one, other] = [await peer('one'), await peer('other')];
  const heard = { all: [], others: [], raw: [], hub: [] };
  await one.bus.onMessage((message, from) => heard.all.push([message, from.name]));
  await one.bus.onMessage((message) => heard.others.push(message), { own: false });
  await other.bus.onMessage((text) => heard.raw.push(text), { raw: true });
  hub.bus.on('message', (message, from) => heard.hub.push([message, from.name]));
  expect(await one.bus.getLastMessage()).toEqual({ count: 0, message: null });
  await one.bus.send({ name: 'é' });
  await other.bus.send('{"id": 12345678901234567890}');
  const all = [
    [{ name: 'é' }, 'one'],
    [{ id: 12345678901234567000 }, 'other'],
  ];
  await until(() =>
    expect(heard).toEqual({
      all,
      hub: all,
      others: [all[1][0]],
      raw: ['{"name":"é"}', '{"id": 12345678901234567890}'],
    }),
  );
  expect([await one.bus.getLastMessage(), hub.bus.getLastMessage()]).toEqual(
    Array(2).fill({ count: 2, message: all[1][0] }),
  );
});

test('all on one hub hear one order, even when the hub answers from its listener', async () => {
  const { hub, peer } = await startHub();
  const peers = await Promise.all(['x', 'y', 'z'].map((name) => peer(name, {}, hub.url)));
  const heard = peers.map(() => []);
  hub.bus.on('message', ({ n }) => n % 10 === 0 && hub.bus.send({ echo: n }));
  for (const [at, { bus }] of peers.entries())
    await bus.onMessage((text) => heard[at].push(text), { raw: true });
  await Promise.all(
    peers.flatMap(({ bus }, at) =>
      Array.from({ length: 200 }, (_, n) => bus.send({ n: 200 * at + n })),
    ),
  );
  await until(() => expect(heard.map(({ length }) => length)).toEqual([660, 660, 660]));
  expect(heard.slice(1)).toEqual([heard[0], heard[0]]);
  expect(heard[0].indexOf('{"n":10}')).toBeLessThan(heard[0].indexOf('{"echo":10}'));
});

test("while it is paused, peers' messages are discarded and the hub's go out", async () => {
  const { hub, peer } = await startHub();
  const { bus } = await peer();
  const heard = [];
  await bus.onMessage(({ n }) => heard.push(n));
  hub.bus.pause();
  expect(await bus.send({ n: 1 })).toBe(false);
  await hub.bus.send({ n: 2 });
  hub.bus.resume();
  expect(await bus.send({ n: 3 })).toBe(true);
  await until(() => expect(heard).toEqual([2, 3]));
});

test('what is not a JSON object is refused, and reading and sending have a scope each', async () => {
  const tokens = ['bus:read', 'bus:send'].map((scope) => ({
    name: scope,
    token: `t-${scope}`,
    scopes: [scope],
  }));
  const { hub, peer } = await startHub({ tokens });
  const [reader, sender] = [
    await peer('r', { token: tokens[0].token }),
    await peer('s', { token: tokens[1].token }),
  ];
  for (const bad of [[1], null, undefined, '{', '"text"', { big: 1n }])
    await expectFailure(sender.bus.send(bad), 'INVALID_ARGUMENT', 'JSON');
  await expectFailure(
    sender.dispatcher.sendString('muxline/bus/send', '{', { meta: { ticket: 0 } }),
    'INVALID_ARGUMENT',
  );
  await expectFailure(reader.bus.send({}), 'FORBIDDEN', 'bus:send');
  await expectFailure(sender.bus.getLastMessage(), 'FORBIDDEN', 'bus:read');
  await expectFailure(
    sender.bus.onMessage(() => {}),
    'FORBIDDEN',
    'bus:read',
  );
  expect(hub.bus.getLastMessage().count).toBe(0);
});

test('the largest message reaches a listener and getLastMessage, and a larger one is refused', {
  tags: 'long',
}, async () => {
  const { hub, peer } = await startHub();
  const { bus, control } = await peer();
  const sizes = [];
  await bus.onMessage(({ s }) => sizes.push(s.length));
  const s = '"'.repeat(8 * 2 ** 20 - 4);
  await bus.send({ s });
  expect((await bus.getLastMessage()).message.s.length).toBe(s.length);
  for (const send of [
    () => bus.send({ s, more: 1 }),
    () => hub.bus.send({ s, more: 1 }),
    () => control.send(s.repeat(3)),
  ]) {
    await expect(send()).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
  }
  await until(() => expect(sizes).toEqual([s.length]));
});

test("a burst of the hub's own waits for a listener, in order", async () => {
  const { hub, peer } = await startHub();
  const heard = [];
  await (await peer()).bus.onMessage(({ n }) => heard.push(n));
  const numbers = [...Array(80).keys()];
  await Promise.all(numbers.map((n) => hub.bus.send({ n, s: 'x'.repeat(2 ** 20) })));
  await until(() => expect(heard).toEqual(numbers));
});

test("each sender's messages reach everyone in the order sent", async () => {
  const { peer } = await startHub();
  const peers = [await peer('x'), await peer('y'), await peer('z')];
  const heard = peers.map(() => ({ x: [], y: [], z: [] }));
  const sent = [...Array(300).keys()];
  for (const [at, { bus }] of peers.entries())
    await bus.onMessage(({ n }, { name }) => heard[at][name].push(n));
  const padding = (n) => ' '.repeat(n % 100 === 0 ? 200_000 : 0);
  await Promise.all(peers.flatMap(({ bus }) => sent.map((n) => bus.send({ n, more: padding(n) }))));
  await until(() => expect(heard).toEqual(Array(3).fill({ x: sent, y: sent, z: sent })));
});
