// What one peer can make a hub hold and do. The benchmark `strain` has the times.
import { mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { times } from '../../bench/strain/operations.js';
import { nodePlatform } from '../../src/dispatcher/node/platform.js';
import { connect, defineService } from '../../src/index.js';
import { Account } from '../../src/service/account.js';
import { RecordReader, RecordWriter } from '../../src/service/records.js';
import { KIND, RECORDS, RESPOND } from '../../src/services/requests/messages.js';
import { closeLater, scratchFolder } from '../support/cleanups.js';
import { startHub, texts } from '../support/hubs.js';
import { rawClient } from '../support/raw-client.js';
import { expectFailure, KiB, MiB, until } from '../support/streams.js';

const { ops } = nodePlatform;

/** A hub that shows each peer's account. */
async function accounted(options = {}) {
  const accounts = {};
  const spy = defineService({
    name: 'spy',
    hub: (hub) =>
      hub.onMember(({ identity, account }) => {
        accounts[identity.name] = account;
      }),
  });
  return { accounts, ...(await startHub({ maxPeerBytes: MiB, services: [spy], ...options })) };
}

test('work keeps its order, and long work gives way after each slice', async () => {
  let now = 0;
  const [turns, log] = [[], []];
  const account = new Account({ now: () => now, afterIo: (task) => turns.push(task) });
  const step = (name) => {
    log.push(name);
    now += 3;
  };
  const long = account.inTurn(() => account.each(['a', 'b', 'c', 'd', 'e'], step));
  const failing = account.inTurn(() => {
    throw new Error('its own');
  });
  const last = account.inTurn(() => step('last') ?? 7);
  while (turns.length > 0) {
    log.push('|');
    turns.shift()();
  }
  expect(log.join(' ')).toBe('a b | c d | e last |');
  await expect(failing).rejects.toThrow('its own');
  expect([await long, await last, account.inTurn(() => 'at once')]).toEqual([
    undefined,
    7,
    'at once',
  ]);
});

test('retained messages cost the hub nothing while they wait, and all come, before the live ones', async () => {
  const { peer, accounts } = await accounted();
  const [source, sink] = [await peer('source'), await peer('sink')];
  await times(2000, (n) => source.publish(`t/${n}`, `${n}`, { retain: true }));
  const all = await times(5, () => sink.subscribe('*', { bufferBytes: 4 * KiB }));
  expect(accounts.sink.bytes).toBe(0);
  const replaced = source.publish('t/1999', 'new', { retain: true });
  await until(() => expect(accounts.source.bytes).toBeGreaterThan(0));
  const expected = [...Array.from({ length: 1999 }, (_, n) => `${n}`), 'new'];
  for (const got of await Promise.all(all.map((each) => texts(each, 2000))))
    expect(got).toEqual(expected);
  await replaced;
  expect([accounts.sink.bytes, accounts.source.bytes]).toEqual([0, 0]);
});

test('overlapping subscriptions that go unread are failed by name, and nobody else is', async () => {
  const { peer, accounts } = await accounted();
  const [source, greedy, modest] = [await peer('source'), await peer('greedy'), await peer()];
  const many = await times(100, () => greedy.subscribe('t', { bufferBytes: 1 }));
  const one = await modest.subscribe('t');
  const sent = times(100, (n) => source.publish('t', `${n}`));
  expect(await texts(one, 100)).toHaveLength(100);
  const read = await Promise.all(many.map((each) => texts(each, 100).catch((error) => error)));
  await sent;
  const failed = read.filter((each) => !Array.isArray(each));
  expect(failed.length).toBeGreaterThan(50);
  expect(failed.length).toBeLessThan(100);
  for (const { code, message } of failed)
    expect(`${code} ${message}`).toMatch(/^LIMIT_EXCEEDED.*maxPeerBytes/);
  expect(accounts.greedy.bytes).toBe(0);
});

test('what a publisher leaves waiting when it dies is charged to the subscriber', async () => {
  const { peer, accounts } = await accounted();
  const [source, sink] = [await peer('source'), await peer('sink')];
  const subscription = await sink.subscribe('t', { bufferBytes: 1 });
  for (let n = 0; n < 4; n++) source.publish('t', Buffer.alloc(10 * KiB));
  await until(() => expect(accounts.source.bytes).toBeGreaterThan(30 * KiB));
  expect(accounts.sink.bytes).toBe(0);
  source.dispatcher.destroy();
  await until(() => expect(accounts.sink.bytes).toBeGreaterThan(30 * KiB));
  expect(await texts(subscription, 4)).toHaveLength(4);
  expect(accounts.sink.bytes).toBe(0);
});

test('a subscription that inherits more than the account from dead publishers is failed', async () => {
  const { peer, accounts } = await accounted();
  const sink = await peer('sink');
  const subscription = await sink.subscribe('t', { bufferBytes: 1, lasting: true });
  for (const name of ['a', 'b', 'c']) {
    const source = await peer(name);
    for (let n = 0; n < 4; n++) source.publish('t', Buffer.alloc(100 * KiB));
    await until(() =>
      expect(accounts[name].bytes).toBeGreaterThan(name === 'a' ? 300 * KiB : 400 * KiB),
    );
    source.dispatcher.destroy();
  }
  await until(() => expect(accounts.sink.overdrawn).toBe(true));
  await (await peer()).publish('t', 'one more');
  expect(accounts.sink.bytes).toBe(0);
  await expectFailure(texts(subscription, 13), 'LIMIT_EXCEEDED', 'maxPeerBytes');
});

function wideFolder() {
  const files = scratchFolder();
  mkdirSync(`${files}/wide`);
  for (let n = 0; n < 2500; n++) writeFileSync(`${files}/wide/${`${n}`.padStart(250, 'f')}`, '');
  return files;
}

test('listings whose readers wait for another listing make way for it', async () => {
  const { peer, accounts } = await accounted({ files: wideFolder(), maxPeerBytes: 64 * MiB });
  const { files } = await peer('reader');
  const listings = Array.from({ length: 32 }, () => files.entries('wide')[Symbol.asyncIterator]());
  await Promise.all(listings.map((each) => each.next()));
  expect(await files.list('')).toHaveLength(1);
  expect(accounts.reader.bytes).toBeGreaterThan(MiB);
  let rest = 0;
  while (!(await listings[0].next()).done) rest++;
  expect(rest).toBe(2499);
  await Promise.all(listings.map((each) => each.return()));
  await until(() => expect(accounts.reader.bytes).toBe(0));
});

test("a pattern's matches are charged", async () => {
  const { peer, accounts } = await accounted({ files: wideFolder() });
  const { files } = await peer('reader');
  await expectFailure(files.getAll(['wide/*'], scratchFolder()), 'LIMIT_EXCEEDED', 'maxPeerBytes');
  await until(() => expect(accounts.reader.bytes).toBe(0));
});

test('a request that waits for a busy peer fails when that takes another name', async () => {
  const { peer } = await startHub();
  const [asker, worker] = [await peer(), await peer('old')];
  const held = [];
  await worker.respond('r', () => new Promise((done) => held.push(done)), { concurrency: 1 });
  const [first, second, like] = ['old', 'old', 'ne*'].map((to) =>
    asker.request('r', '', { to, wait: to === 'ne*' }),
  );
  await until(() => expect(held).toHaveLength(1));
  await asker.ping();
  await Promise.all([worker.control.rename('new'), expectFailure(second, 'NO_RESPONDER')]);
  for (const request of [first, like]) {
    await until(() => held.pop()('ok'));
    await request;
  }
});

test('more deliveries than may be under way at once all arrive', async () => {
  const { peer } = await startHub();
  const both = await peer();
  const all = await times(5, () => both.subscribe('t'));
  await both.publish('t', Buffer.alloc(17 * MiB));
  for (const each of all) expect((await each.next()).value.bytes.length).toBe(17 * MiB);
});

test('requests that wait are charged until a responder has them', async () => {
  const { peer, accounts } = await accounted();
  const [asker, worker] = [await peer('asker'), await peer()];
  const ask = () => asker.request('late', Buffer.alloc(8 * KiB), { wait: true });
  const within = times(103, ask);
  await expectFailure(ask(), 'LIMIT_EXCEEDED', 'maxPeerBytes');
  await worker.respond('late', () => 'ok');
  expect([(await within).length, accounts.asker.bytes]).toEqual([103, 0]);
});

test("a peer's wildcards are counted, and given back", async () => {
  const one = await (await startHub()).peer();
  const pattern = '*a'.repeat(64);
  const [first] = await times(1024, () => one.subscribe(pattern));
  await expectFailure(one.subscribe('*'), 'LIMIT_EXCEEDED', '65536 wildcards');
  await first.close();
  await one.subscribe(pattern);
});

test('the metas of unfinished messages are bounded by their values', async () => {
  const held = [];
  const onPeer = (dispatcher) =>
    dispatcher.handle('hold', () => new Promise((done) => held.push(done)));
  const client = closeLater(await connect((await startHub({ onPeer })).hub.url));
  const call = () => client.call('hold', 0, { meta: Array(20_000).fill(0) });
  const within = times(50, call);
  await expectFailure(call(), 'LIMIT_EXCEEDED', 'metas');
  for (const done of held.splice(0)) done();
  await within;
  const again = call();
  await until(() => held.pop()());
  await again;
});

test('more folders than are gone through at once all get their turn', async () => {
  const files = scratchFolder();
  mkdirSync(`${files}/d`);
  writeFileSync(`${files}/d/a`, 'x');
  const one = await (await startHub({ files })).peer();
  const target = scratchFolder();
  const results = await times(70, (n) =>
    Promise.all([one.files.list('d'), one.files.get('d', `${target}/${n}`)]),
  );
  expect(results.map(([entries]) => entries.length)).toEqual(Array(70).fill(1));
});

test('a value that is not JSON, or not valid, fails its own request or reply', async () => {
  const client = closeLater(await connect((await startHub()).hub.url));
  const heard = [];
  const send = (...records) => {
    const writer = new RecordWriter(ops);
    for (const [kind, id, header, meta] of records) writer.add(kind, id, header, meta, '', 0);
    return client.sendBytes(RECORDS, writer.take());
  };
  const take = (batch) => {
    for (const record = new RecordReader(ops, batch); record.next(); ) {
      if (record.kind === KIND.ask) void send([KIND.reply, record.id, '', record.meta && '[NaN]']);
      else
        heard.push([
          record.id,
          record.kind === KIND.fail ? record.header((error) => error.code) : 'reply',
        ]);
    }
  };
  client.setHandler(RECORDS, client.bytesCollectorGenerator(take));
  await client.sendString(RESPOND, '', { meta: { id: 1, name: 'r', concurrency: 9 } });
  await send(
    [KIND.ask, 2, '{"name":"r"}', '{"x":NaN}'],
    [KIND.ask, 4, '{"name":"r","to":null}', ''],
    [KIND.ask, 6, '{"name":"r"}', '1'],
    [KIND.ask, 8, '{"name":"r"}', ''],
  );
  await until(() =>
    expect(heard).toEqual([
      [2, 'INVALID_ARGUMENT'],
      [4, 'INVALID_ARGUMENT'],
      [6, 'HANDLER_FAILED'],
      [8, 'reply'],
    ]),
  );
});

test("a message's meta that is not JSON fails that message", async () => {
  const raw = await rawClient((await startHub()).hub.url);
  const ping = { type: 'message', name: 'muxline/ping', payload: '' };
  raw.send({ ...ping, id: 1, meta: '{"x":NaN}' }, { ...ping, id: 3 });
  expect(await raw.next('fail')).toMatchObject({ id: 1, code: 'INVALID_ARGUMENT' });
  expect(await raw.next('done')).toMatchObject({ id: 3 });
  raw.send({ type: 'goodbye', code: '', message: '' });
  await raw.closed;
});

test('a large message on the bus keeps every byte, in each form and read back', async () => {
  const { hub, peer } = await startHub();
  const { bus } = await peer();
  const json = `{"big":12345678901234567890,"a":"${'é漢\\"\\\\'.repeat(20_000)}",\n"b":[]}`;
  const form = new FormData();
  form.set('message', new Blob([json]));
  const post = async (body) =>
    (
      await fetch(`${hub.url.replace('ws', 'http')}/messages`, {
        method: 'POST',
        body,
        headers: { connection: 'close' },
      })
    ).status;
  for (const [at, body] of [
    `\ufeff ${json}\r\n`,
    form,
    new URLSearchParams({ a: 'b', message: json, c: 'd' }),
  ].entries()) {
    expect(await post(body)).toBe(202);
    expect(await bus.lastText()).toEqual({ count: at + 1, text: json });
  }
  for (const bad of [`${json}x`, `[${json}]`, json.replace('[]', '[,]'), json.slice(0, -1)])
    expect(await post(bad)).toBe(400);
});
