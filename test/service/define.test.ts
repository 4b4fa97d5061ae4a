// These also run over NATS, where each peer is on another hub than the one before.
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { expect, test, vi } from 'vitest';
import { createHub, defineService, join, MuxlineError } from '../../src/index.js';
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
  const notes = serviceWith((hub) => {
    hub.onPeer((peer) => peer.whenGone(fail));
    hub.onDrain(fail);
    hub.onDrain(() => never);
    hub.onClose(() => never);
    hub.onClose(fail);
  });
  const hub = await createHub({ port: 0, services: [notes], closeTimeoutMs: 50 });
  await hub.join({ name: 'a' });
  await hub.close({ timeoutMs: 50 });
  await until(() => expect(reported).toHaveBeenCalledTimes(3));
  expect(hub.service(notes).peers()).toEqual([]);
  reported.mockRestore();
});

test("a peer's calls wait for an async onPeer, and never run if that refuses it", async () => {
  const ran = [];
  const notes = serviceWith((hub) => {
    const known = new Set();
    hub.handle('known', (_args, { from }) => ran.push(from.name) && known.has(from.id));
    hub.onPeer(async ({ identity, dispatcher }) => {
      await until(() => expect(dispatcher.stats().pendingReceives).toBe(1));
      if (identity.name === 'banned') throw new MuxlineError('FORBIDDEN', 'banned');
      known.add(identity.id);
    });
  });
  const { peer } = await startHub({ services: [notes] });
  const call = async (name) =>
    (await peer(name, { services: [notes] })).service(notes).call('known');
  expect(await call('welcome')).toBe(true);
  await expectFailure(call('banned'), 'FORBIDDEN', 'banned');
  expect(ran).toEqual(['welcome']);
});

test("a stream's handler that fails after both ends fails it, on any hub", async () => {
  const { hub, farId: to } = await two(
    serviceWith(undefined, (peer) =>
      peer.setDuplexHandler('commit', async (stream) => {
        await once(stream.end().resume(), 'end');
        await peer.dispatcher.sendString('muxline/ping', '');
        throw new Error('too late');
      }),
    ),
  );
  await expectFailure(
    finished(hub.openStream('commit', { to }).end('a').resume()),
    'HANDLER_FAILED',
    'too late',
  );
});

test("a hub's close waits for a call from any hub, and onClose comes after it", async () => {
  const [seen, gate] = [[], deferred()];
  const notes = serviceWith((hub) => {
    hub.handle('slow', () => seen.push('started') && gate.promise.then(() => seen.push('ended')));
    hub.onDrain(() => void setTimeout(gate.resolve, 50));
    hub.onClose(() => seen.push('closed'));
  });
  const { hub, peer } = await startHub({ services: [notes] });
  await (await peer()).close();
  const caller = await peer('caller', { services: [notes], rejoin: false });
  const answer = caller.service(notes).call('slow', 0, { hub: hub.service(notes).name });
  await until(() => expect(seen).toEqual(['started']));
  await hub.close();
  expect(seen).toEqual(['started', 'ended', 'closed']);
  expect(await answer).toBe(2);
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
  await expectFailure(
    join(hub.url, { services: [{ name: 'a', peer: () => Promise.reject() }] }),
    'INVALID_ARGUMENT',
    'cannot be async',
  );
  await expectFailure(
    hub.service(notes).call('a', 0, { to: 'name' }),
    'INVALID_ARGUMENT',
    'identity',
  );
  const broken = serviceWith(undefined, (peer) => peer.handle('a', 7));
  await expectFailure(join(hub.url, { services: [broken] }), 'INVALID_ARGUMENT', 'function');
});
