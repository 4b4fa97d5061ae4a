import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { launchChromium } from '../../bench/rig/chromium.js';
import { writeRandomFile } from '../../bench/rig/random-file.js';
import { createHub, join as joinHub } from '../../src/index.js';
import { node, sh, withThis } from '../support/apps.js';
import { closeLater, scratchFolder } from '../support/cleanups.js';
import { texts } from '../support/hubs.js';
import { sha256, until } from '../support/streams.js';
import { groupOf } from './nats/group.js';
import { site, TOKEN, tls } from './site.js';

const MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>';

/** Any script error, breach of the page's policy, or load of anything else fails the test. */
async function openPage(url, beforeLoad = undefined) {
  const browser = closeLater(await launchChromium(scratchFolder(), tls.cert));
  const page = await browser.newPage();
  const faults = [];
  page.on('pageerror', (error) => faults.push(error));
  page.on(
    'console',
    (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  page.on('request', (request) => request.isNavigationRequest() || faults.push(request.url()));
  closeLater({ close: () => expect(faults).toEqual([]) });
  if (beforeLoad) await page.addInitScript(beforeLoad);
  await page.goto(url);
  const button = (name) => page.getByRole('button', { name, exact: true });
  const field = (name) => page.getByLabel(name, { exact: true });
  const sees = (text, within = page) =>
    within.getByText(text).filter({ visible: true }).first().waitFor();
  const show = (name) => page.getByRole('link', { name }).click();
  const signIn = async (token) => {
    await field('Token').fill(token);
    await page.keyboard.press('Enter');
  };
  return { page, button, field, sees, show, signIn };
}

/** Behind nginx, with TLS, a path prefix and a token. */
async function openConsole(hubOptions = {}, { beforeLoad = undefined, token = TOKEN } = {}) {
  const served = await site({
    heartbeatMs: 900,
    resumeWindowMs: 60_000,
    closeTimeoutMs: 500,
    ...hubOptions,
  });
  const opened = await openPage(`https://${served.host}/muxline`, beforeLoad);
  await opened.signIn(token);
  await opened.sees(/^Connected$/);
  const peer = async (name) => closeLater(await joinHub(served.hub.url, { name, token: TOKEN }));
  return { ...served, ...opened, peer };
}

/** Headless Chromium has no dialog to save with, so its answer is a file in the page's own storage. */
const saveToStorage = () => {
  globalThis.showSaveFilePicker = async ({ suggestedName }) =>
    (await navigator.storage.getDirectory()).getFileHandle(suggestedName, { create: true });
};
const withoutPicker = () => {
  globalThis.showSaveFilePicker = undefined;
};

test('an app is started with arguments, read and stopped, and gives its exit code and result', async () => {
  const script = `console.log(JSON.stringify(process.argv.slice(1))); console.error(${JSON.stringify(MARKUP)});
    await self.handleStop(() => self.setResult('<i>all done</i>')); console.log('ready'); setInterval(() => {}, 1000)`;
  const { page, button, field, sees, show } = await openConsole({
    apps: [
      { name: 'Echo', command: withThis(script) },
      { name: 'Stubborn', command: sh('trap "" TERM; echo deaf; sleep 600') },
    ],
  });
  await show('Apps');
  await field('Arguments for Echo').fill(`-v "two words" '$HOME'`);
  await page.keyboard.press('Enter');
  const [run, output] = [field('Run'), field('Output')];
  for (const text of ['["-v","two words","$HOME"]', MARKUP, 'ready']) await sees(text, output);
  await button('Stop').click();
  for (const text of ['stopped', 'Exit code0', '<i>all done</i>']) await sees(text, run);
  expect(await button('Kill').isDisabled()).toBe(true);

  await button('Start Stubborn').click();
  await sees('deaf', output);
  await button('Kill').click();
  await sees('Exit code137', run);

  await page.reload();
  await page.getByRole('button', { name: /Echo #1/ }).click();
  await sees('ready', output);
});

test('an app that floods its output leaves the page small, and able to stop it', async () => {
  const flood = `import { writeSync } from 'node:fs';
    for (let line = 0; ; ) writeSync(1, Array.from({ length: 1000 }, () => 'line ' + line++ + '\\n').join(''))`;
  const { page, button, field, sees, show } = await openConsole({
    apps: [{ name: 'Flood', command: node(flood) }],
  });
  await show('Apps');
  await button('Start Flood').click();
  await sees(/line \d{7}/, field('Output'));
  await button('Stop').click();
  await sees('stopped', field('Run'));
  expect((await field('Output').textContent()).split('\n').length).toBeLessThanOrEqual(1001);
  expect(await page.locator('*').count()).toBeLessThan(500);
});

test('a file goes up and comes down with the same hash, through a cut link', async () => {
  const { page, nginx, files, button, field, sees, show } = await openConsole(
    {},
    { beforeLoad: saveToStorage },
  );
  const local = join(scratchFolder(), 'scan.nii');
  const digest = await writeRandomFile(local, 100e6);
  await show('Files');
  await sees('This folder is empty');
  await page.setInputFiles('input[type=file]', local);
  await page.waitForFunction(() => document.querySelector('progress')?.value > 1e6);
  await nginx.close();
  await sees('The link to the hub is down');
  expect(await page.getByRole('status').first().textContent()).toBe('Reconnecting');
  expect(existsSync(join(files, 'scan.nii'))).toBe(false);
  await nginx.start();
  await sees(/^Connected$/);
  await sees(`SHA-256 ${digest}`, field('Transfers'));
  expect(sha256(readFileSync(join(files, 'scan.nii')))).toBe(digest);

  await button('Clear finished').click();
  await field('Transfers').waitFor({ state: 'detached' });
  await button('Download scan.nii').click();
  await sees(`SHA-256 ${digest}`, field('Transfers'));
  const saved = await page.evaluate(async () => {
    const handle = await (await navigator.storage.getDirectory()).getFileHandle('scan.nii');
    const sum = await crypto.subtle.digest('SHA-256', await (await handle.getFile()).arrayBuffer());
    return [...new Uint8Array(sum)];
  });
  expect(Buffer.from(saved).toString('hex')).toBe(digest);
});

test('a drop is stored in the open folder, an upload can be canceled, and a file removed', async () => {
  const { page, files, button, field, sees, show } = await openConsole();
  mkdirSync(join(files, 'inner'));
  await show('Files');
  await button('Open inner').click();
  await sees('This folder is empty');
  const drop = async (text) => {
    const dataTransfer = await page.evaluateHandle((given) => {
      const made = new DataTransfer();
      made.items.add(new File([given], 'note.txt'));
      return made;
    }, text);
    await page.dispatchEvent('main', 'drop', { dataTransfer });
  };
  await drop('first');
  await button('Download note.txt').waitFor();
  const asked = page.waitForEvent('dialog');
  await drop('second');
  await (await asked).dismiss();

  const local = join(scratchFolder(), 'large.bin');
  await writeRandomFile(local, 200e6);
  await page.setInputFiles('input[type=file]', local);
  await page.waitForFunction(() => document.querySelector('progress')?.value > 0);
  await button('Cancel inner/large.bin').click();
  await sees('canceled', field('Transfers'));
  await until(() => expect(readdirSync(join(files, 'inner'))).toEqual(['note.txt']));
  expect(readFileSync(join(files, 'inner/note.txt'), 'utf8')).toBe('first');

  page.once('dialog', (dialog) => dialog.accept());
  await button('Remove note.txt').click();
  await sees('This folder is empty');
});

test('a browser that cannot write to disk says so, and an HTML file is saved and never run', async () => {
  const { page, files, host, button, sees, show } = await openConsole(
    {},
    { beforeLoad: withoutPicker },
  );
  const [name, html] = ['<b>page.html', '<script>document.title = "ran"</script>'];
  writeFileSync(join(files, name), html);
  writeFileSync(join(files, 'huge.bin'), Buffer.alloc(256e6 + 1));
  await show('Files');
  await sees('may be 256 MB at most');
  const started = page.waitForEvent('download');
  await button(`Download ${name}`).click();
  const download = await started;
  expect(readFileSync(await download.path(), 'utf8')).toBe(html);
  await button('Download huge.bin').click();
  await sees('huge.bin is larger than the 256 MB');
  expect(await page.title()).toBe('Muxline');

  // Nor by the address that it was saved from, or by its path on the hub.
  const tab = await page.context().newPage();
  await expect(tab.goto(download.url())).rejects.toThrow(/Download is starting/);
  expect((await tab.goto(`https://${host}/muxline/${name}`)).status()).toBe(404);
});

test("markup in a peer's name is text, and its streams are listed by handler", async () => {
  const { page, peer, sees } = await openConsole();
  await sees('Only this page is connected');
  const source = new PassThrough();
  const upload = (await peer(MARKUP)).files.put(source, 'slow');
  const row = page.getByRole('row').filter({ hasText: MARKUP });
  await sees('muxline/files/put', row);
  await sees(/^[\d.]+ ms$/, row);
  expect(await page.locator('img, td b').count()).toBe(0);
  expect(await page.title()).toBe('Muxline');
  source.end();
  await upload;
});

test('a topic and the bus are watched and published to, and a request shows its replies', async () => {
  const { peer, hub, button, field, sees, show } = await openConsole();
  const other = await peer('other');
  const subscription = await other.subscribe('orders');
  await other.respond('count', async function* (request) {
    yield `one ${request.text()}`;
    yield Uint8Array.of(0xff, 0);
  });
  await show('Messages');
  await field('Topic to watch').fill('frames/*');
  await button('Watch topic').click();
  await sees('Watching frames/*');
  await other.publish('frames/1', MARKUP);
  await sees(MARKUP, field('Arrivals'));

  await field('Topic to watch').fill('brief');
  await button('Watch topic').click();
  await sees('Watching brief');
  for (let count = 0; count < 10; count++) {
    const publisher = await other.publisher('brief');
    await publisher.send('one');
    await publisher.end();
  }
  await sees('10 messages');

  await field('Topic to publish to').fill('orders');
  await field('Message').fill('two teas');
  await button('Publish').click();
  expect(await texts(subscription, 1)).toEqual(['two teas']);

  await button('Watch the bus').click();
  await sees('Watching the bus');
  await field('Publish to').selectOption('bus');
  await button('Publish').click();
  await sees('The message is not JSON');
  await field('Message').fill('{"subject": 7}');
  await button('Publish').click();
  await sees('{"subject": 7}', field('Arrivals'));
  expect(hub.bus.getLastMessage().message).toEqual({ subject: 7 });

  await field('Request name').fill('count');
  await field('Request payload').fill('please');
  await button('Send request').click();
  for (const text of ['one please', 'ff 00 (2 B, not text)']) await sees(text, field('Replies'));
  await field('Request name').fill('nobody');
  await button('Send request').click();
  await sees('Nobody responds to "nobody"');
});

test('a wrong token is asked for again, and what a token may not do is disabled', async () => {
  const { page, button, sees, show, signIn } = await openConsole({
    tokens: [{ name: 'viewer', token: 'look', scopes: ['apps:watch', 'files:read', 'bus:read'] }],
    apps: [{ name: 'Clock', command: ['date'] }],
  });
  await button('Sign out').click();
  await signIn('wrong');
  await sees('does not accept that token');
  await signIn('look');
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

test('a page that watches the bus holds up no sender when its link is cut', async () => {
  const { peer, nginx, button, sees, show } = await openConsole();
  const sender = await peer('sender');
  await show('Messages');
  await button('Watch the bus').click();
  await sees('Watching the bus');
  await nginx.close();
  for (let count = 0; count < 200; count++)
    await sender.bus.send({ count, more: 'x'.repeat(100_000) });
  await nginx.start();
  await sees('{"count":199,');
  await sees(/\d+ messages skipped/);
});

test('uploads wait for a hub that restarts, and then all arrive', async () => {
  const options = { port: 0, files: scratchFolder(), closeTimeoutMs: 0 };
  const first = closeLater(await createHub(options));
  const { page, sees, show } = await openPage(`http://localhost:${first.port}/`);
  const stored = () => readdirSync(options.files).filter((name) => !name.startsWith('.')).length;
  await show('Files');
  await sees('This folder is empty');
  const file = (_, n) => ({ name: `${n}`, mimeType: 'text/plain', buffer: Buffer.from('text') });
  await page.setInputFiles('input[type=file]', Array.from({ length: 400 }, file));
  await until(() => expect(stored()).toBeGreaterThan(0));
  await first.close();
  expect(stored()).toBeLessThan(400);
  closeLater(await createHub({ ...options, port: first.port }));
  await until(() => expect(stored()).toBe(400));
});

test("in a group it lists the hubs, and shows another's apps and files", async () => {
  const apps = [{ name: 'Where', command: sh('echo on the far hub') }];
  const { hubs } = await groupOf(['near', 'far'], (name) => (name === 'far' ? { apps } : {}));
  writeFileSync(join(hubs.far.files, 'theirs.txt'), '');
  const { page, button, field, sees, show } = await openPage(`http://localhost:${hubs.near.port}/`);
  await sees('far', field('Hubs'));
  await show('Apps');
  await sees('This hub has no apps');
  await page.getByRole('combobox', { name: 'Hub' }).selectOption('far');
  await button('Start Where').click();
  await sees('on the far hub', field('Output'));
  await show('Files');
  await button('Download theirs.txt').waitFor();
});
