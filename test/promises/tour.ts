// One peer uses every service, a step at a time, so that each run says the same things in the same order.
import { chmodSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { buffer, text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { outputOf, sh } from '../support/apps.js';
import { texts } from '../support/hubs.js';
import { folderOf, readerOf } from '../support/projects.js';
import { END } from '../support/spec.js';
import { deferred, expectFailure, noise } from '../support/streams.js';
import { notes } from './notes.js';

export function hubOptions() {
  const dataRoot = folderOf({ '007/scan': 'a scan' });
  const kinds = {
    raw: { load: ({ file }) => file('{subject}/scan') },
    value: { load: () => ({ data: Int16Array.of(1, -2), none: Number.NaN }) },
  };
  return {
    name: 'hub',
    token: 'secret',
    files: folderOf({}),
    apps: [{ name: 'Echo', command: sh('read line; echo "$1 $line"; read line; exit 3') }],
    reader: readerOf(kinds, { dataRoot }),
    onPeer: (dispatcher) => dispatcher.handle?.('add', ({ a, b }, { meta }) => a + b + meta),
  };
}

// The stops of each release.
const FIRST = {
  async dispatcher({ dispatcher }) {
    await dispatcher.sendBytes('muxline/ping', Buffer.concat([END, END]), { meta: { é: 1 } });
    await dispatcher.sendStream('muxline/discard', ['one', 'two'], { priority: 'low', size: 6 });
    await expectFailure(dispatcher.sendString('nobody', 'x'), 'NO_HANDLER');
  },

  async files({ files }) {
    expect(await files.put(Buffer.from('some text'), 'a/b')).toMatchObject({
      path: 'a/b',
      size: 9,
    });
    expect(await files.list('a')).toMatchObject([{ name: 'b', type: 'file', size: 9 }]);
    expect(String(await buffer(files.read('a/b')))).toBe('some text');
    await files.remove('a', { recursive: true });
    await expectFailure(files.list('a'), 'NOT_FOUND');
  },

  async requests(peer) {
    const responder = await peer.respond('greet', async (request) => {
      if (request.isStream) return [await buffer(request.stream), 'and more'];
      return { payload: `hello ${request.text()}`, meta: request.meta };
    });
    const reply = await peer.request('greet', 'you', { meta: 7, to: 'tour*' });
    expect([reply.text(), reply.meta, reply.from.name]).toEqual(['hello you', 7, 'tourist']);
    expect(await texts(peer.requestMany('greet', ['a stream']))).toEqual(['a stream', 'and more']);
    await responder.close();
    await expectFailure(peer.request('greet'), 'NO_RESPONDER');
  },

  async publications(peer) {
    await peer.publish('news', 'kept', { retain: true });
    const subscription = await peer.subscribe('news', { from: 'tourist' });
    const publisher = await peer.publisher('news', { waitForSubscribers: 1 });
    await publisher.send('fresh', { meta: [1] });
    expect(await texts(subscription, 2)).toEqual(['kept', 'fresh']);
    await publisher.end();
    expect(await texts(subscription)).toEqual([]);
  },

  async control(peer) {
    const { control, bus } = peer;
    const [change, message] = [deferred(), deferred()];
    expect(await peer.about()).toMatchObject({ files: true, you: { name: 'tourist', hub: 'hub' } });
    expect(await control.hubs()).toMatchObject([{ name: 'hub', own: true }]);
    expect(await control.activity({ match: 'nobody' })).toMatchObject({ peers: [] });
    await control.onPeers(change.resolve);
    await control.rename('other');
    expect(await change.promise).toMatchObject({ type: 'rename', oldName: 'tourist' });
    expect(await control.peers()).toMatchObject([{ name: 'other' }]);
    await control.onCommand(() => {});
    expect(await control.send('zoom = 2', { to: 'wall*', meta: 1 })).toBe(0);
    expect(await control.sendMessage('pose', Uint8Array.of(1))).toBe(0);
    await bus.onMessage(message.resolve);
    await bus.send({ subject: 7 });
    expect(await message.promise).toEqual({ subject: 7 });
    expect(await bus.getLastMessage()).toEqual({ count: 1, message: { subject: 7 } });
  },

  async apps({ apps }) {
    expect(await apps.list()).toMatchObject([{ name: 'Echo', maxInstances: 1 }]);
    const app = await apps.start('echo', { args: ['got'] });
    await app.waitFor('RUNNING');
    expect(await apps.running()).toMatchObject([{ id: 1, args: ['got'] }]);
    expect(await app.getValue('key')).toBeUndefined();
    app.stdin.write('one\ntwo\n');
    expect([await app.waitFor(), app.getExitCode()]).toEqual(['FAILURE', 3]);
    expect((await outputOf(app)).stdout).toBe('got one\n');
    expect(await app.getResult()).toBeUndefined();
  },

  async data({ data }) {
    expect(await data.get('value', '007')).toEqual({
      data: Int16Array.of(1, -2),
      none: Number.NaN,
    });
    expect(await (await data.get('raw', '007')).text()).toBe('a scan');
  },
};

const SECOND = {
  async calls(peer) {
    expect(await peer.dispatcher.call('add', { a: 1, b: 2 }, { meta: 4 })).toBe(7);
    await expectFailure(peer.dispatcher.call('nobody'), 'NO_HANDLER');
    expect(await peer.service(notes).call('greet', 'hello')).toBe('hello, tourist');
    expect(await text(peer.service(notes).openStream('shout').end('hi'))).toBe('HI');
    await peer.handle('twice', (number) => 2 * number, { exclusive: true });
    expect(await peer.call('twice', 4)).toBe(8);
    await peer.publisher('news', { exclusive: true });
    await peer.subscribe('news', { waitForPublisher: true });
    await peer.reloadHub();
  },

  async folders({ files }) {
    const local = folderOf({ 't/f': 'some text' });
    for (const path of [`${local}/t/f`, `${local}/t`]) {
      chmodSync(path, 0o750);
      utimesSync(path, 1e9, 1e9);
    }
    const options = { preserve: true, delete: true, exclude: ['*.tmp'] };
    expect(await files.put(`${local}/t`, 't', options)).toMatchObject({ files: 1, size: 9 });
    await files.makeFolder('u');
    expect(await files.move('t/f', 'u/')).toBe('u/f');
    expect(await files.list('u', { recursive: true })).toMatchObject([{ name: 'f', size: 9 }]);
    await files.getAll(['u/*'], `${local}/back`, { preserve: true });
    expect(readFileSync(`${local}/back/f`, 'utf8')).toBe('some text');
    expect(statSync(`${local}/back/f`).mtimeMs).toBe(1e12);
  },

  async edits({ files }) {
    const [path, bytes] = [`${folderOf({})}/f`, noise(17_000)];
    writeFileSync(path, bytes);
    await files.put(path, 'edited');
    writeFileSync(path, Buffer.concat([Buffer.from('a new start'), bytes]));
    expect((await files.put(path, 'edited')).reusedBytes).toBeGreaterThan(10_000);
  },

  async tunnels({ tunnels }) {
    const exposure = await tunnels.expose('shout', async (stream, { from }) => {
      stream.end(`${(await text(stream)).toUpperCase()}, ${from.name}`);
    });
    expect(await tunnels.list()).toMatchObject([{ name: 'shout', peer: { name: 'tourist' } }]);
    expect(await text(tunnels.open('shout').end('hi'))).toBe('HI, tourist');
    await exposure.close();
    await expectFailure(text(tunnels.open('shout')), 'NOT_FOUND');
  },
};

const STOPS = { ...FIRST, ...SECOND };
export const FIRST_TOURS = Object.keys(FIRST);
export const TOURS = Object.keys(STOPS);

export async function tour(name, peer) {
  await STOPS[name](peer);
  await peer.close();
}
