import { randomUUID } from 'node:crypto';
import { createHub, join } from '../../src/index.js';
import { closeLater } from './cleanups.js';
import { FlakyLink } from './flaky-link.js';

/** Set by over-nats.ts. */
export const group = { servers: undefined };

/** A hub, and ways to join it. No heartbeat wakes a session that has wrongly gone to sleep. */
export async function startHub(options = {}) {
  const sides = new Map();
  const quiet = { heartbeatMs: 600_000 };
  const onPeer = (dispatcher, { name }) => sides.set(name, dispatcher);
  const nats = group.servers && { ...group, prefix: randomUUID(), lostAfterMs: 9_000_000 };
  const hubs = [];
  for (const name of nats ? ['a', 'b', 'c'] : [undefined]) {
    hubs.push(closeLater(await createHub({ port: 0, name, nats, onPeer, ...quiet, ...options })));
  }
  let joined = 0;
  const next = () => hubs[joined++ % hubs.length];
  const peer = async (name = undefined, own = {}, url = next().url) =>
    closeLater(await join(url, { name, ...quiet, ...own }));
  const flakyPeer = async (name = undefined, own = {}) => {
    const link = new FlakyLink();
    return { link, peer: await peer(name, own, await link.route(next())) };
  };
  /** `sideOf` gives the hub's dispatcher for a peer's name. */
  return { hub: hubs[0], peer, flakyPeer, sideOf: (name) => sides.get(name) };
}

/** The texts of all messages, or of the first `count`, without closing their source. */
export async function texts(messages, count = Number.POSITIVE_INFINITY) {
  const all = [];
  while (all.length < count) {
    const { done, value } = await messages.next();
    if (done) break;
    all.push(value.text());
  }
  return all;
}

export const aborted = (signal: AbortSignal) =>
  new Promise((resolve) => {
    if (signal.aborted) resolve(signal.reason);
    signal.addEventListener('abort', () => resolve(signal.reason));
  });

/** A hub with two peers on it. */
export async function pair(hubOptions = {}) {
  const started = await startHub(hubOptions);
  return { ...started, asker: await started.peer('asker'), worker: await started.peer('worker') };
}
