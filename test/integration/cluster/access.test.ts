import dns from 'node:dns';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { nkeys } from '@nats-io/transport-node';
import { expect, test, vi } from 'vitest';
import { startNats } from '../../../bench/rig/nats.js';
import { createHub } from '../../../src/index.js';
import { certificates } from '../../support/certificates.js';
import { closeLater } from '../../support/cleanups.js';
import { addressOf, muxline, run } from '../../support/command.js';
import { listening } from '../../support/flaky-link.js';
import { folderOf } from '../../support/projects.js';
import { expectFailure, until } from '../../support/streams.js';
import { groupOf, healthOf } from './group.js';

const serve = async (args, options = {}) => ({
  url: await addressOf(muxline(['serve', '--port', '0', ...args], options)),
});
const withLogin = ({ url }, login) => url.replace('//', `//${login}@`);

test.each([
  [['--user', 'lab', '--pass', 'p@ss/w,rd'], 'lab:p%40ss%2Fw%2Crd'],
  [['--auth', 's3cret'], 's3cret'],
])('a login in the address is used, and kept out of errors (%j)', async (args, login) => {
  const { nats, start } = await groupOf([], undefined, args);
  expect(await healthOf(await start('a', { nats: { servers: withLogin(nats, login) } }))).toBe(
    '200 ok',
  );
  const wrong = start('b', { nats: { servers: withLogin(nats, `${login}-wrong`) } });
  expect((await expectFailure(wrong, 'UNAUTHORIZED', 'NATS')).message).not.toContain('-wrong');
});

test('TLS both ways, from flags or from a config', async () => {
  const [tls, foreign] = [await certificates(), await certificates()];
  const folder = folderOf({ ...tls, foreign: foreign.ca });
  const at = (name) => join(folder, name);
  const nats = closeLater(
    await startNats(
      '--tlsverify',
      '--tlscert',
      at('cert'),
      '--tlskey',
      at('key'),
      '--tlscacert',
      at('ca'),
    ),
  );
  const servers = `tls://localhost:${nats.port}`;
  const own = ['--nats', servers, '--nats-cert', at('cert'), '--nats-key', at('key')];
  const { url } = await serve(['--name', 'a', ...own, '--nats-ca', at('ca')]);
  const config = {
    name: 'b',
    nats: { servers, tls: { ca: at('ca'), cert: at('cert'), key: at('key') } },
  };
  await serve([join(folderOf({ 'hub.json': JSON.stringify(config) }), 'hub.json')]);
  expect(JSON.parse((await run(['hubs', '-e', url, '--json'])).stdout)).toMatchObject([
    { name: 'a' },
    { name: 'b' },
  ]);
  expect(
    await run(['serve', '-p', '0', '--name', 'c', ...own, '--nats-ca', at('foreign')]),
  ).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/Cannot use TLS with NATS: .*certificate/),
  });
});

test('tls:// is not served in the clear', async () => {
  const { nats, start } = await groupOf([]);
  await expectFailure(
    start('a', { nats: { servers: nats.url.replace('nats', 'tls') } }),
    'CONNECTION_FAILED',
    'TLS',
  );
});

/** A NATS JWT: signed claims about one key. */
function jwt(issuer, subject, nats) {
  const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
  const claims = {
    iss: issuer.getPublicKey(),
    sub: subject.getPublicKey(),
    iat: 1,
    nats: { ...nats, version: 2 },
  };
  const text = `${part({ typ: 'JWT', alg: 'ed25519-nkey' })}.${part(claims)}`;
  return `${text}.${Buffer.from(issuer.sign(Buffer.from(text))).toString('base64url')}`;
}

test('a .creds file is used, as Windows saves it too', async () => {
  const [operator, account, user] = [
    nkeys.createOperator(),
    nkeys.createAccount(),
    nkeys.createUser(),
  ];
  const limits = { subs: -1, data: -1, payload: -1 };
  const creds = [
    '-----BEGIN NATS USER JWT-----',
    jwt(account, user, { type: 'user', ...limits }),
    '------END NATS USER JWT------',
    '',
    '-----BEGIN USER NKEY SEED-----',
    `${Buffer.from(user.getSeed())} `,
    '------END USER NKEY SEED------',
  ];
  const folder = folderOf({
    'hub.creds': Buffer.from(`\ufeff${creds.join('\r\n')}`, 'utf16le'),
    'nats.conf': `operator: "${jwt(operator, operator, { type: 'operator' })}"\nresolver: MEMORY
      resolver_preload: { ${account.getPublicKey()}: "${jwt(operator, account, { type: 'account', limits: { ...limits, conn: -1, wildcards: true } })}" }`,
  });
  const nats = closeLater(await startNats('-c', join(folder, 'nats.conf')));
  const hub = await serve(['--name', 'a', '--nats-creds', join(folder, 'hub.creds')], {
    env: { MUXLINE_NATS: nats.url },
  });
  expect(await healthOf(hub)).toBe('200 ok');
});

test('an NKey seed is used, and a subject that it may not use is reported', async () => {
  const user = nkeys.createUser();
  const users = `[{ nkey: ${user.getPublicKey()}, permissions: { publish: "lab.>", subscribe: "lab.>" } }]`;
  const config = join(folderOf({ 'nats.conf': `authorization { users: ${users} }` }), 'nats.conf');
  const { start } = await groupOf([], undefined, ['-c', config]);
  const credentials = Buffer.from(user.getSeed()).toString();
  expect(await healthOf(await start('a', { nats: { credentials, prefix: 'lab' } }))).toBe('200 ok');
  const denied = await start('b', { nats: { credentials } });
  await until(async () => expect(await healthOf(denied)).toMatch(/^200 degraded/));
  expect(denied.log.find(({ message }) => message === 'nats failed').fields.reason).toContain(
    'Allow muxline.>',
  );
});

test.each([
  [{ name: undefined }, 'needs a name'],
  [{ name: 'a/b' }, "hub's name"],
  [{ nats: [] }, 'Give NATS an address'],
  [{ nats: 'http://secret@localhost' }, /^(?!.*secret).*nats:\/\/HOST/],
  [{ nats: 'one@localhost,two@localhost' }, 'different logins'],
  [{ nats: { servers: 'localhost:1', prefix: 'lab.>' } }, 'prefix'],
  [{ nats: { servers: 'localhost:1', credentials: 'nothing' } }, 'no user'],
  [{ nats: { servers: 'localhost:1', credentials: `SU${'A'.repeat(56)}` } }, 'damaged'],
  [{ nats: { servers: 'localhost:1', lostAfterMs: 1 } }, 'lostAfterMs'],
])('bad settings are named: %j', async (options, message) => {
  await expectFailure(
    createHub({ port: 0, name: 'a', nats: 'localhost:1', ...options }),
    'INVALID_ARGUMENT',
    message,
  );
});

test('check shows no login', async () => {
  const config = JSON.stringify({ name: 'a', nats: { servers: 'nats://lab:hunter2@localhost' } });
  const { code, stdout } = await run(['check', join(folderOf({ config }), 'config'), '--json']);
  expect([code, stdout.includes('hunter2')]).toEqual([0, false]);
});

test('a certificate is checked against the address that was dialled', async () => {
  const serveWith = async (altName) => {
    const tls = await certificates({ altNames: [altName] });
    const folder = folderOf(tls);
    const { start } = await groupOf([], undefined, [
      '--tls',
      '--tlscert',
      join(folder, 'cert'),
      '--tlskey',
      join(folder, 'key'),
    ]);
    return start('a', { nats: { tls: { ca: tls.ca } } });
  };
  expect(await healthOf(await serveWith({ type: 7, ip: '127.0.0.1' }))).toBe('200 ok');
  await expectFailure(serveWith({ type: 2, value: 'localhost' }), 'CONNECTION_FAILED', 'TLS');
});

test('a name that does not resolve is waited for, whatever letters it has', async ({
  onTestFinished,
}) => {
  const unknown = Object.assign(new Error('ENOTFOUND nats.concert.test'), { code: 'ENOTFOUND' });
  const spies = ['resolve4', 'resolve6', 'lookup'].map((name) => {
    const real = dns[name];
    return vi
      .spyOn(dns, name)
      .mockImplementation((host, ...rest) =>
        host.endsWith('.test') ? setImmediate(rest.at(-1), unknown) : real(host, ...rest),
      );
  });
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
  });
  const hub = closeLater(await createHub({ port: 0, name: 'a', nats: 'nats.concert.test' }));
  expect(await healthOf(hub)).toMatch('degraded');
});

test('a server with allow_non_tls can be used without TLS', async () => {
  const folder = folderOf(await certificates());
  const config = `allow_non_tls: true\ntls { cert_file: "${folder}/cert", key_file: "${folder}/key" }`;
  const { nats, start } = await groupOf([], undefined, [
    '-c',
    join(folderOf({ config }), 'config'),
  ]);
  await expectFailure(start('a'), 'CONNECTION_FAILED', 'TLS');
  expect(
    await healthOf(await serve(['--name', 'b', '--nats', nats.url, '--nats-tls', 'off'])),
  ).toBe('200 ok');
});

test('a server that wants the TLS handshake first gets it', async () => {
  const { ca, ...tls } = await certificates();
  const { nats, start } = await groupOf([]);
  // Debian's server is too old for handshake_first, which to a client is the same as this.
  const front = createServer(tls, (near) => {
    const far = connect(nats.port, '127.0.0.1').on('error', () => near.destroy());
    near.on('error', () => far.destroy());
    far.once('data', (info) => {
      near.write(String(info).replace('{', '{"tls_required":true,'));
      near.pipe(far).pipe(near);
    });
  });
  const servers = `127.0.0.1:${await listening(front)}`;
  expect(
    await healthOf(await start('a', { nats: { servers, tls: { ca, handshakeFirst: true } } })),
  ).toBe('200 ok');
});

test('HUB/NAME reaches only that hub, whatever a peer elsewhere calls itself', async () => {
  const { peer } = await groupOf(['east', 'west']);
  const [poser, asker] = [await peer('east', 'west/wall'), await peer('east')];
  await poser.respond('who', () => 'poser');
  await poser.control.onCommand(() => {});
  await expectFailure(asker.request('who', '', { to: 'west/wall' }), 'NO_RESPONDER');
  expect(await asker.control.send('x', { to: 'west/wall' })).toBe(0);
  await (await peer('west', 'wall')).respond('who', () => 'wall');
  expect((await asker.request('who', '', { to: 'west/wall' })).text()).toBe('wall');
});
