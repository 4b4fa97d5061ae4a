import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { join } from '../../src/index.js';
import { firstLine, MUXLINE, sh } from '../support/apps.js';
import { certificates } from '../support/certificates.js';
import { scratchFolder } from '../support/cleanups.js';
import { nextEvent } from '../support/flaky-link.js';
import { startHub } from '../support/hubs.js';
import { expectError, expectFailure, until } from '../support/streams.js';

const tokenOf = (name, scopes = ['*'], lists = {}) => ({
  name,
  token: `${name}-secret`,
  scopes,
  ...lists,
});
const ADMIN = tokenOf('admin');

async function hubFrom(files) {
  const [folder, log] = [scratchFolder(), []];
  const write = (changed) => {
    for (const [name, value] of Object.entries(changed))
      writeFileSync(`${folder}/${name}`, typeof value === 'string' ? value : JSON.stringify(value));
  };
  write({ config: { tokens: 'tokens' }, tokens: [ADMIN], ...files });
  const started = await startHub({ config: `${folder}/config`, log: (entry) => log.push(entry) });
  const as = (name, options = {}) => started.peer(name, { token: `${name}-secret`, ...options });
  return { ...started, write, as, log };
}

test('a revoked token ends at once by every way in, a narrowed one comes back with less, and others notice nothing', async () => {
  const { hub, write, as, flakyPeer } = await hubFrom({
    tokens: [ADMIN, tokenOf('gone'), tokenOf('less'), tokenOf('more', ['bus:read'])],
  });
  const [admin, gone, less, more] = [
    await as('admin'),
    await as('gone'),
    await as('less'),
    await as('more'),
  ];
  const disturbed = [];
  for (const peer of [admin, more])
    peer
      .on('disconnect', () => disturbed.push(peer.name))
      .on('rejoin', () => disturbed.push(peer.name));
  const { link, peer: parked } = await flakyPeer('parked', { token: 'gone-secret' });
  link.takeDown();
  const headers = { authorization: 'Bearer gone-secret', connection: 'close' };
  const socket = new WebSocket(`${hub.url}/messages_ws`, {
    headers: { authorization: headers.authorization },
  });
  await once(socket, 'open');
  const [socketClosed, rejoined] = [once(socket, 'close'), nextEvent(less, 'rejoin')];
  const poll = () =>
    fetch(`${hub.url.replace('ws', 'http')}/messages/next`, { headers }).then(
      ({ status }) => status,
      () => 'cut',
    );
  const polled = poll();
  await until(() => expect(hub.bus.taps.size).toBe(2));
  const subscription = await less.subscribe('secret');

  write({
    tokens: [ADMIN, tokenOf('less', ['*'], { topics: ['open'] }), tokenOf('more'), tokenOf('new')],
  });
  await admin.reloadHub();
  await expectError(gone.closed, 'UNAUTHORIZED', 'revoked');
  expect([(await socketClosed)[0], await polled, await poll()]).toEqual([1008, 'cut', 401]);
  await expectError(rejoined, 'FORBIDDEN');
  await expectFailure(subscription.next(), 'FORBIDDEN', 'secret');
  await less.publish('open');
  link.down = false;
  expect((await parked.closed).message).toMatch('token is wrong');
  await (await as('new')).ping();
  await more.ping();
  expect(disturbed).toEqual([]);
});

test.each([
  ['broken JSON', { tokens: '[{' }, 'not JSON'],
  ['an unknown scope', { tokens: [tokenOf('x', ['fils:read'])] }, 'fils:read'],
  ['no tokens at all', { config: {} }, 'open to anyone'],
  [
    'a bad app beside good tokens',
    { tokens: [], config: { tokens: 'tokens', apps: [{ name: 'A' }] } },
    '"command"',
  ],
  [
    'a bad tunnel beside good tokens',
    { tokens: [], config: { tokens: 'tokens', tunnels: { a: 'b' } } },
    'HOST:PORT',
  ],
])('%s changes nothing', async (_what, files, message) => {
  const { write, as, log } = await hubFrom({});
  const admin = await as('admin');
  write(files);
  await expectFailure(admin.reloadHub(), 'INVALID_ARGUMENT', message);
  expect(log.at(-1)).toMatchObject({ level: 'error', message: 'reload failed' });
  await (await as('admin')).ping();
  await expectFailure(as('nobody'), 'UNAUTHORIZED');
});

test('a hash lets in its token and not itself, and only hub:reload reloads', async () => {
  const hash = `sha256:${createHash('sha256').update('user-secret').digest('hex')}`;
  const { as, peer } = await hubFrom({
    tokens: [{ name: 'user', hash, scopes: ['files:*', 'control:*'] }],
  });
  await expectFailure((await as('user')).reloadHub(), 'FORBIDDEN', 'hub:reload');
  for (const token of [hash, hash.slice(7)])
    await expectFailure(peer('x', { token }), 'UNAUTHORIZED');
});

test('a renewed certificate serves new connections, and an app that runs still gets in', async () => {
  const [old, renewed] = [await certificates(), await certificates()];
  const apps = [{ name: 'App', command: sh(`echo ready; read go; ${MUXLINE} this result back`) }];
  const { hub, write, as } = await hubFrom({
    ...old,
    config: { tokens: 'tokens', tls: { cert: 'cert', key: 'key' }, apps },
  });
  const admin = await as('admin', { tls: { ca: old.ca } });
  const app = await admin.apps.start('App');
  await firstLine(app);
  write({ cert: renewed.cert });
  await expectFailure(hub.reload(), 'INVALID_ARGUMENT', 'does not belong');
  write(renewed);
  await hub.reload();
  await as('admin', { tls: { fingerprint: new X509Certificate(renewed.cert).fingerprint256 } });
  await expectFailure(join(hub.url, { tls: { ca: old.ca } }), 'CONNECTION_FAILED', 'not trusted');
  app.stdin.end('go\n');
  expect(await app.getStringResult()).toBe('back');
});

test('apps and tunnels follow the config: what runs goes on, and only a new autostart starts', async () => {
  const app = (name, autostart) => ({ name, command: ['cat'], autostart });
  const config = (apps, tunnels = {}) => ({ config: { tokens: 'tokens', apps, tunnels } });
  const missing = { name: 'Broken', command: ['/no/such/program'], autostart: true };
  const { hub, write, as } = await hubFrom(
    config([missing, app('Dropped', true), app('Stopped', true), app('Idle')]),
  );
  const { apps, tunnels } = await as('admin');
  const names = async (list) => (await list).map(({ name }) => name);
  expect(await names(apps.running())).toEqual(['Dropped', 'Stopped']);
  await apps.killAll('Stopped');
  write(config([app('Stopped', true), app('New', true)], { web: '8080' }));
  await Promise.all([hub.reload(), hub.reload(), hub.reload()]);
  expect([
    await names(apps.list()),
    await names(apps.running()),
    await names(tunnels.list()),
  ]).toEqual([['Stopped', 'New'], ['Dropped', 'New'], ['web']]);
  await apps.killAll('Dropped');
  await expectFailure(apps.start('Dropped'), 'NOT_FOUND');
});
