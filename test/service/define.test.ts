// These also run over NATS, where each peer is on another hub than the one before.
import { text } from 'node:stream/consumers';
import { expect, test, vi } from 'vitest';
import { createHub, defineService, join } from '../../src/index.js';
import { closeLater } from '../support/cleanups.js';
import { nextEvent } from '../support/flaky-link.js';
import { aborted, startHub } from '../support/hubs.js';
import { deferred, expectFailure, MiB, never, until } from '../support/streams.js';

/** Gives a test both contexts themselves. */
const serviceWith = (hub = () => {}, peer = () => {}) =>
  defineService({
    name: 'notes',
    scopes: ['notes:read', 'notes:write'],
    hub: async (context) => {
      await hub(context);
      return context;
    },
    peer: (context) => {
      peer(context);
      return context;
    },
  });

async function two(service, options = {}) {
  const services = [service];
  const { hub, peer } = await startHub({ services, ...options });
  const [near, far] = [await peer('near', { services }), await peer('far', { services })];
  const { you } = await far.about();
  await until(() => expect(hub.service(service).peers()).toContainEqual(you));
  return { hub: hub.service(service), near: near.service(service), far, farId: you };
}

const shout = async (stream, { meta }) =>
  stream.end(`${meta}${(await text(stream)).toUpperCase()}`);

test("a peer calls and streams to its own hub's side, and to another's", async () => {
  const { near, farId } = await two(
    serviceWith((hub) => {
      hub.handle('where', (args, { name, from, meta }) => [args, name, from.name, meta, hub.name]);
      hub.setDuplexHandler('shout', shout);
    }),
  );
  const { hub } = farId;
  expect(await near.call('where', 1, { hub, meta: 'm' })).toEqual([1, 'where', 'near', 'm', hub]);
  expect(await text(near.openStream('shout', { hub, meta: '!' }).end('a'.repeat(MiB)))).toBe(
    `!${'A'.repeat(MiB)}`,
  );
  await expectFailure(near.call('where', 1, { hub: 'nowhere' }), 'NOT_FOUND', 'no hub called');
  await expectFailure(near.call('missing', 1, { hub }), 'NO_HANDLER', '"notes/missing"');
});

test('a hub calls and streams to a peer, wherever that is, and hears of its loss', async () => {
  const waiting = deferred();
  const {
    hub,
    far,
    farId: to,
  } = await two(
    serviceWith(undefined, (peer) => {
      peer.handle('twice', (n, { meta }) => [2 * n, meta]);
      peer.handle('wait', () => {
        waiting.resolve();
        return never;
      });
      peer.setDuplexHandler('shout', shout);
    }),
  );
  expect(await hub.call('twice', 2, { to, meta: 'm' })).toEqual([4, 'm']);
  expect(await text(hub.openStream('shout', { to, meta: '!' }).end('a'))).toBe('!A');
  await expectFailure(hub.call('twice', 2), 'INVALID_ARGUMENT', 'Say where');
  await expectFailure(hub.call('missing', 2, { to }), 'NO_HANDLER');
  const lost = hub.call('wait', 0, { to });
  await waiting.promise;
  far.dispatcher.destroy();
  await expectFailure(lost, 'PEER_LOST', '"far"');
  await expectFailure(hub.call('twice', 2, { to }), 'PEER_LOST');
});

test('a handler for hubs only is reached by the other hubs, and by no peer', async () => {
  const { hub, near, farId } = await two(
    serviceWith((own) => own.handle('who', (_args, { from }) => from.hub, { hubsOnly: true })),
  );
  await expectFailure(near.call('who', 0, { hub: farId.hub }), 'NO_HANDLER');
  const others = hub.hubs();
  expect(others.includes(farId.hub)).toBe(farId.hub !== hub.name);
  expect(await Promise.all(others.map((name) => hub.call('who', 0, { hub: name })))).toEqual(
    others.map(() => hub.name),
  );
});

test("a caller's cancel reaches the handler", async () => {
  const stop = new AbortController();
  const reason = deferred();
  const { near, farId } = await two(
    serviceWith((hub) =>
      hub.handle('wait', (_args, { signal }) => {
        stop.abort();
        return aborted(signal).then(reason.resolve);
      }),
    ),
  );
  await expectFailure(near.call('wait', 0, { hub: farId.hub, signal: stop.signal }), 'CANCELED');
  expect(await reason.promise).toMatchObject({ code: 'CANCELED' });
});

test('its scopes guard its handlers on every hub, and stand in about', async () => {
  const notes = serviceWith((hub) => {
    hub.handle('read', () => 'text', { scope: 'notes:read' });
    hub.handle('write', () => {}, { scope: 'notes:write' });
    hub.setDuplexHandler('shout', shout, { scope: 'notes:write' });
  });
  const services = [notes];
  const { peer } = await startHub({
    services,
    tokens: [{ name: 'reader', token: 'r', scopes: ['notes:read'] }],
  });
  const [reader, other] = [
    await peer('a', { services, token: 'r' }),
    await peer('b', { token: 'r' }),
  ];
  const { you, scopes } = await other.about();
  expect(scopes).toEqual(['notes:read']);
  for (const hub of [undefined, you.hub]) {
    const side = reader.service(notes);
    expect(await side.call('read', 0, { hub })).toBe('text');
    await expectFailure(side.call('write', 0, { hub }), 'FORBIDDEN', 'notes:write');
    await expectFailure(text(side.openStream('shout', { hub }).end()), 'FORBIDDEN', 'notes:write');
  }
});

test('its hooks run in order through a rejoin and both closes, while calls still work', async () => {
  const seen = [];
  const notes = serviceWith(
    (hub) => {
      hub.handle('note', (what) => void seen.push(what));
      hub.onPeer((peer) => {
        seen.push(`${peer.identity.name} came`);
        peer.whenGone(() => seen.push('gone'));
      });
      hub.onDrain(() =>
        Promise.all(hub.peers().map((to) => hub.call('note', 'hub drains', { to }))),
      );
      hub.onClose(() => seen.push('closed'));
    },
    (peer) => {
      peer.handle('note', (what) => void seen.push(what));
      peer.onRejoin(() => peer.call('note', 'restored'));
      peer.onDrain(() => peer.call('note', 'peer drains'));
    },
  );
  const services = [notes];
  const first = await createHub({ port: 0, services });
  const peer = closeLater(await join(first.url, { name: 'a', services }));
  await first.close();
  expect(seen.splice(0)).toEqual(['a came', 'hub drains', 'gone', 'closed']);
  const rejoined = nextEvent(peer, 'rejoin');
  closeLater(await createHub({ port: first.port, services }));
  await rejoined;
  expect(seen.splice(0)).toEqual(['a came', 'restored']);
  await peer.close();
  await until(() => expect(seen).toEqual(['peer drains', 'gone']));
});

test('a hook that throws or never settles keeps no other from running, and no hub from closing', async () => {
  const reported = vi.spyOn(console, 'error').mockImplementation(() => {});
  const fail = () => {
    throw new Error('broken hook');
  };
  const log = [];
  const notes = serviceWith((hub) => {
    hub.onPeer((peer) => peer.whenGone(fail));
    hub.onDrain(fail);
    hub.onDrain(() => never);
    hub.onClose(fail);
  });
  const hub = await createHub({ port: 0, services: [notes], log: (entry) => log.push(entry) });
  await hub.join({ name: 'a' });
  await hub.close({ timeoutMs: 50 });
  expect(log.filter(({ fields }) => fields.reason === 'broken hook')).toHaveLength(2);
  await until(() => expect(reported).toHaveBeenCalledOnce());
  expect(hub.service(notes).peers()).toEqual([]);
  reported.mockRestore();
});

test('a mistake in a service is named, and leaves nothing open', async () => {
  const hubWith = (...services) => createHub({ port: 0, services });
  expect(() => defineService({})).toThrow("A service's name");
  await expectFailure(hubWith({ name: 'a' }, { name: 'a' }), 'INVALID_ARGUMENT', 'Two services');
  await expectFailure(hubWith({ name: 'a', scopes: 'a:b' }), 'INVALID_ARGUMENT', 'scopes');
  await expectFailure(
    hubWith(serviceWith((hub) => hub.handle('a', () => {}, { scope: 'note:read' }))),
    'INVALID_ARGUMENT',
    'note:read',
  );
  const notes = serviceWith();
  const hub = closeLater(await hubWith(notes));
  expect(() => hub.service(notes).handle('late', () => {})).toThrow('within its hub function');
  expect(() => hub.service({ name: 'other' })).toThrow('"other" is not mounted');
  const broken = serviceWith(undefined, (peer) => peer.handle('a', 7));
  await expectFailure(join(hub.url, { services: [broken] }), 'INVALID_ARGUMENT', 'function');
});
