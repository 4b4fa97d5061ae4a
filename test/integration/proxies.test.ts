import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { join as joinPath } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Daemon, freePort } from '../../bench/rig/daemon.js';
import { join } from '../../src/index.js';
import { inFiles } from '../support/certificates.js';
import { cleanups, closeLater, scratchFolder } from '../support/cleanups.js';
import { run } from '../support/command.js';
import { nextEvent } from '../support/flaky-link.js';
import { expectError, MiB, noise, sha256 } from '../support/streams.js';
import { site, TOKEN, tls } from './site.js';

const ACCESS = { token: TOKEN, tls: { ca: tls.ca } };

async function tinyproxy() {
  const port = await freePort();
  const config = joinPath(scratchFolder(), 'tinyproxy.conf');
  writeFileSync(config, `Port ${port}\nListen 127.0.0.1\nTimeout 60\nBasicAuth staff hunter2\n`);
  const daemon = await new Daemon('tinyproxy', ['-d', '-c', config], port).start();
  cleanups.unshift(() => daemon.close());
  return { daemon, host: `127.0.0.1:${port}` };
}

test('the heartbeat keeps an idle link open through nginx, which cuts it otherwise', async () => {
  const [kept, quiet] = [await site(), await site({ heartbeatMs: 600_000 })];
  const options = { ...ACCESS, heartbeatMs: 600_000, resume: false };
  const peer = closeLater(await join(kept.url, options));
  for (let round = 0; round < 2; round++) {
    await expectError((await join(quiet.url, options)).closed, 'CONNECTION_LOST');
  }
  expect(await peer.files.list()).toEqual([]);
});

test('a proxy that strips the prefix needs no --path', async () => {
  const { host } = await site(
    { path: undefined },
    (port) => `location /stripped/ {
      proxy_pass http://127.0.0.1:${port}/; proxy_http_version 1.1;
      proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;
    }`,
  );
  expect(await closeLater(await join(`https://${host}/stripped/`, ACCESS)).files.list()).toEqual(
    [],
  );
});

test('an upload through tinyproxy and nginx outlives a crash of each', async () => {
  const { url, nginx, files, events } = await site();
  const { daemon, host } = await tinyproxy();
  const peer = closeLater(await join(url, { ...ACCESS, proxy: `http://staff:hunter2@${host}` }));
  const parts = [1, 2, 3].map((seed) => noise(20 * MiB, seed));
  async function* source() {
    for (const [index, victim] of [nginx, daemon].entries()) {
      yield parts[index];
      const resumed = nextEvent(peer.dispatcher, 'resume');
      await victim.close();
      await sleep(300);
      await victim.start();
      await resumed;
    }
    yield parts[2];
  }
  await peer.files.put(source(), 'big');
  expect(sha256(readFileSync(joinPath(files, 'big')))).toBe(sha256(Buffer.concat(parts)));
  expect(events('connected')).toHaveLength(1);
  expect(events('resumed').length).toBeGreaterThanOrEqual(2);
});

test('the command gets through both, and names each thing that stops it in one line', async () => {
  const { url } = await site();
  const { host, daemon } = await tinyproxy();
  const { ca, note } = inFiles({ ca: tls.ca, note: 'hello' });
  const good = {
    HTTPS_PROXY: `http://staff:hunter2@${host}`,
    MUXLINE_TOKEN: TOKEN,
    MUXLINE_SERVER: url,
  };
  expect((await run(['put', note, '--ca', ca], { env: good })).code).toBe(0);
  for (const [args, env, cause] of [
    [['--ca', ca], { MUXLINE_TOKEN: 'battery' }, /token is wrong \[UNAUTHORIZED\]/],
    [[], {}, /certificate is not trusted.*--ca/],
    [['--ca', ca], { HTTPS_PROXY: host }, RegExp(`proxy http://${host}.*407`)],
    [['--ca', ca], { HTTPS_PROXY: `http://staff:battery@${host}` }, /not accept the user name/],
  ]) {
    const { code, stderr } = await run(['ls', ...args], { env: { ...good, ...env } });
    expect([code, stderr.trimEnd().split('\n').length]).toEqual([1, 1]);
    expect(stderr).toMatch(cause);
    expect(stderr).not.toMatch(/hunter2|battery|horse/);
  }
  await daemon.close();
  const direct = await run(['get', 'note', '-', '--ca', ca], {
    env: { ...good, NO_PROXY: 'localhost' },
  });
  expect(direct.stdout).toBe('hello');
});

test("the manual's nginx block passes a large post", async () => {
  const { url } = await site();
  const posting = request(`${url.replace(/^ws/, 'http').replace(/\/$/, '')}/messages`, {
    method: 'POST',
    ca: tls.ca,
    agent: false,
    headers: { authorization: `Bearer ${TOKEN}` },
  });
  const [response] = await once(
    posting.end(JSON.stringify({ a: 'x'.repeat(15 * MiB) })),
    'response',
  );
  expect(response.resume().statusCode).toBe(202);
});
