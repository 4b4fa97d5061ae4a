import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { sh } from '../../support/apps.js';
import { groupOf } from '../cluster/group.js';
import { MARKUP, openConsole, openPage } from './page.js';

test("markup in a peer's name is text, and its transfers are listed", async () => {
  const { page, peer, sees } = await openConsole();
  await sees('Only this page is connected');
  const source = new PassThrough();
  const upload = (await peer(MARKUP)).files.put(source, 'slow');
  const row = page.getByRole('row').filter({ hasText: MARKUP });
  await sees('Uploads slow', row);
  await sees(/^[\d.]+ ms$/, row);
  expect(await page.locator('img, td b').count()).toBe(0);
  expect(await page.title()).toBe('Muxline');
  source.end();
  await upload;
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

test("a peer's token, address and share done are shown, and so are tunnels", async () => {
  const { page, peer, button, sees, show, files } = await openConsole();
  writeFileSync(join(files, 'scan.nii'), Buffer.alloc(100e6));
  const lab = await peer('lab');
  const stalled = lab.files.read('scan.nii');
  await lab.tunnels.expose('ssh', () => {});
  const row = page.getByRole('row').filter({ hasText: 'scan.nii' });
  for (const text of [/\d+% of 100 MB/, '127.0.0.1']) await sees(text, row);
  await button('lab').click();
  await page.reload();
  await sees('The charts show one peer');
  await show('Tunnels');
  await sees('lab', page.getByRole('row').filter({ hasText: 'ssh' }));
  stalled.destroy();
});
