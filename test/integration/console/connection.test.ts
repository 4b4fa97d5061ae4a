import { expect, test } from 'vitest';
import { createHub } from '../../../src/index.js';
import { closeLater } from '../../support/cleanups.js';
import { site, TOKEN } from '../site.js';
import { openConsole, openPage } from './page.js';

test('a wrong token is asked for again, and what a token may not do is disabled', async () => {
  const { page, button, sees, show, signIn } = await openConsole({
    tokens: [{ name: 'viewer', token: 'look', scopes: ['apps:watch', 'files:read', 'bus:read'] }],
    apps: [{ name: 'Clock', command: ['date'] }],
  });
  await button('Sign out').click();
  await signIn('wrong');
  await sees('does not accept that token');
  await signIn('look');
  await sees('Nothing has run yet');
  await show('Peers');
  await sees('Your token cannot see the peers');
  for (const [view, enabled, disabled] of [
    ['Apps', [], ['Start Clock']],
    ['Files', ['Refresh'], ['Upload']],
    ['Messages', ['Watch the bus'], ['Watch topic', 'Publish', 'Send request']],
  ]) {
    await show(view);
    for (const name of [...enabled, ...disabled])
      expect(await button(name).isEnabled(), name).toBe(enabled.includes(name));
  }
  expect(page.url()).not.toContain('look');
});

test('it works where a proxy strips the prefix, on one WebSocket, in a narrow window', async () => {
  const { host } = await site(
    { path: undefined, closeTimeoutMs: 500 },
    (port) => `location /tools/hub {
    proxy_pass http://127.0.0.1:${port}/; proxy_http_version 1.1; proxy_set_header Host $http_host;
    proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection "upgrade"; }`,
  );
  const { page, sees, show, signIn } = await openPage(`https://${host}/tools/hub`);
  await page.setViewportSize({ width: 340, height: 700 });
  await sees('This hub needs a token');
  const sockets = [];
  page.on('websocket', (socket) => sockets.push(socket.url()));
  await signIn(TOKEN);
  for (const view of ['Peers', 'Apps', 'Files', 'Messages']) {
    await show(view);
    await page.getByRole('region', { name: view }).waitFor();
    expect(await page.evaluate(() => document.documentElement.scrollWidth), view).toBe(340);
  }
  expect(sockets[0]).toBe(`wss://${host}/tools/hub`);
});

test('a hub with no token opens at once, and the page finds it again after a restart', async () => {
  const first = await createHub({ port: 0 });
  const { port } = closeLater(first);
  const { sees, show } = await openPage(`http://localhost:${port}/`);
  await show('Apps');
  await sees('This hub has no apps');
  await first.close();
  await sees('The link to the hub is down');
  closeLater(await createHub({ port, apps: [{ name: 'Clock', command: ['date'] }] }));
  await sees('Clock');
  await sees(/^Connected$/);
});

test('a token that can only read files lands on them, whatever the language is', async () => {
  const { sees } = await openConsole(
    { tokens: [{ name: 'reader', token: 'only-files', scopes: ['files:read'] }] },
    {
      token: 'only-files',
      beforeLoad: () =>
        Object.defineProperty(Navigator.prototype, 'language', { get: () => 'en-US@posix' }),
    },
  );
  await sees('This folder is empty');
});
