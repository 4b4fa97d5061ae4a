// Hubs as processes on a cluster of three NATS nodes, which are killed under traffic.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { expect, test } from 'vitest';
import { startNatsCluster } from '../../../bench/rig/nats.js';
import { join } from '../../../src/index.js';
import { closeLater } from '../../support/cleanups.js';
import { addressOf, muxline } from '../../support/command.js';
import { nextEvent } from '../../support/flaky-link.js';
import { folderOf } from '../../support/projects.js';
import { expectFailure, MiB, noise, until } from '../../support/streams.js';
import { healthOf, labels } from './group.js';

const NAMES = ['a', 'b', 'c'];

async function threeHubs() {
  const nodes = (await startNatsCluster(3)).map(closeLater);
  const config = { nats: { servers: nodes.map(({ url }) => url), lostAfterMs: 6000 } };
  const path = joinPath(folderOf({ 'hub.json': JSON.stringify(config) }), 'hub.json');
  const serve = async (name) => {
    const started = muxline(['serve', path, '--name', name, '--port', '0']);
    return { url: await addressOf(started), child: started.child };
  };
  const hubs = {};
  for (const name of NAMES) hubs[name] = await serve(name);
  return { nodes, hubs, serve };
}

/**
 * Publishes and asks by number without a pause, and hears all others. A number that is skipped,
 * repeated or run twice without word of a gap is a fault, and so is any error but those that are promised.
 */
async function talker(name, urls) {
  const peer = closeLater(await join(urls, { name }));
  const self = { peer, heard: {}, answered: {}, codes: new Set(), faults: [], running: true };
  const failed = (error) => {
    self.codes.add(error.code);
    return new Promise((resolve) => setTimeout(resolve, 20));
  };
  const count = (table, key) => Object.assign(table, { [key]: (table[key] ?? 0) + 1 });
  const lastRun = {};
  await peer.respond(`echo ${name}`, (request) => {
    const { from } = request;
    if (request.json() <= lastRun[from.id]) self.faults.push(`request ${request.json()} again`);
    lastRun[from.id] = request.json();
    return request.bytes;
  });
  const loop = async (step) => {
    for (let n = 0; self.running; n++) await step(n).catch(failed);
  };
  const listen = async () => {
    self.subscription = await peer.subscribe('numbers/*');
    const { subscription } = self;
    const last = {};
    if (!self.running) await subscription.close();
    for await (const message of subscription) {
      const key = `${message.from.id} ${subscription.gaps}`;
      if (message.json() !== (last[key] ?? message.json() - 1) + 1)
        self.faults.push(`${message.json()} after ${last[key]} from ${message.from.name}`);
      last[key] = message.json();
      count(self.heard, message.from.name);
    }
  };
  const ask = (other) => async (n) => {
    const reply = await peer.request(`echo ${other}`, String(n), {
      timeoutMs: Number.POSITIVE_INFINITY,
    });
    if (reply.json() !== n) self.faults.push(`reply ${reply.json()} to ${n}`);
    count(self.answered, other);
  };
  const loops = [listen, (n) => peer.publish(`numbers/${name}`, String(n)), ...NAMES.map(ask)].map(
    loop,
  );
  self.stop = () => {
    self.running = false;
    return Promise.all([self.subscription.close(), ...loops]);
  };
  return self;
}

/** Resolves when each has heard, and been answered by, each of `names` a further 50 times. */
async function flowing(talkers, namesOf = () => NAMES) {
  for (const each of talkers) [each.heard, each.answered] = [{}, {}];
  await until(() => {
    for (const { heard, answered, peer } of talkers) {
      for (const name of namesOf(peer.name))
        expect(
          Math.min(heard[name] ?? 0, answered[name] ?? 0),
          `${peer.name} from ${name}`,
        ).toBeGreaterThan(50);
    }
  });
}

test('killing a hub, then a NATS node, then all of NATS loses nothing silently and hangs nothing', async () => {
  const { nodes, hubs, serve } = await threeHubs();
  const talkers = await Promise.all(
    NAMES.map((name) => talker(name, [hubs[name].url, hubs.a.url])),
  );
  const [a, b, c] = talkers;
  const list = async () => labels(await b.peer.control.peers());
  const codes = () => [...new Set(talkers.flatMap((each) => [...each.codes]))].sort();
  await flowing(talkers);
  const { you: oldC } = await c.peer.about();

  const rejoined = nextEvent(c.peer, 'rejoin');
  hubs.c.child.kill('SIGKILL');
  await rejoined;
  await until(async () => expect(await list()).toEqual(['a/a', 'a/c', 'b/b']));
  await expectFailure(a.peer.request('echo c', '0', { to: oldC }), 'PEER_LOST');
  hubs.c = await serve('c');
  await until(async () => expect(await a.peer.control.hubs()).toHaveLength(3));
  await flowing(talkers);
  expect(['CONNECTION_LOST', 'NO_RESPONDER', 'PEER_LOST']).toEqual(expect.arrayContaining(codes()));

  // The node with most of the hubs. They move to another, and nobody notices.
  for (const each of talkers) each.codes.clear();
  const users = await Promise.all(nodes.map(async (node) => (await node.figures()).connections));
  await nodes[users.indexOf(Math.max(...users))].close();
  await flowing(talkers);
  expect(codes()).toEqual([]);

  await Promise.all(nodes.map((node) => node.close()));
  await until(async () => expect(await list()).toEqual(['b/b']));
  expect(await healthOf(hubs.b)).toBe('200 degraded: NATS is unreachable');
  await flowing(talkers, (name) => (name === 'b' ? ['b'] : ['a', 'c']));
  await Promise.all(nodes.map((node) => node.start()));
  await flowing(talkers);
  expect([await healthOf(hubs.b), await list()]).toEqual(['200 ok', ['a/a', 'a/c', 'b/b']]);
  expect(codes()).toEqual(['MESSAGES_LOST', 'NO_RESPONDER', 'PEER_LOST']);

  await Promise.all(talkers.map((each) => each.stop()));
  expect(talkers.flatMap(({ faults }) => faults)).toEqual([]);
});

test('1 GiB crosses hubs with its hash, through the death of a NATS node, and no hub holds it', async () => {
  const { nodes, hubs } = await threeHubs();
  const [asker, worker] = [closeLater(await join(hubs.a.url)), closeLater(await join(hubs.b.url))];
  await worker.respond('hash', async ({ stream }) => {
    const hash = createHash('sha256');
    for await (const chunk of stream) hash.update(chunk);
    return hash.digest('hex');
  });
  const sent = createHash('sha256');
  async function* gibibyte() {
    for (let part = 0; part < 1024; part++) {
      if (part === 500) {
        const carried = await Promise.all(
          nodes.map(async (node) => (await node.figures()).in_bytes),
        );
        await nodes[carried.indexOf(Math.max(...carried))].close();
      }
      const bytes = noise(MiB, part);
      sent.update(bytes);
      yield bytes;
    }
  }
  expect((await asker.request('hash', gibibyte())).text()).toBe(sent.digest('hex'));
  for (const { child } of [hubs.a, hubs.b]) {
    const peakKiB = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'latin1'))[1];
    expect(peakKiB / 1024).toBeLessThan(400);
  }
});
