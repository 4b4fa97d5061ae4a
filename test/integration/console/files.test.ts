import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeRandomFile } from '../../../bench/rig/random-file.js';
import { createHub } from '../../../src/index.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';
import { sha256, until } from '../../support/streams.js';
import { openConsole, openPage } from './page.js';

/** Headless Chromium has no dialog to save with, so its answer is a file in the page's own storage. */
const saveToStorage = () => {
  globalThis.showSaveFilePicker = async ({ suggestedName }) =>
    (await navigator.storage.getDirectory()).getFileHandle(suggestedName, { create: true });
};
const withoutPicker = () => {
  globalThis.showSaveFilePicker = undefined;
};

test('a file goes up and comes down with the same hash, through a cut link', async () => {
  const { page, nginx, files, button, field, sees, seesInTheEnd, show } = await openConsole(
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
  await seesInTheEnd(`SHA-256 ${digest}`, field('Transfers'));
  expect(sha256(readFileSync(join(files, 'scan.nii')))).toBe(digest);

  await button('Clear finished').click();
  await field('Transfers').waitFor({ state: 'detached' });
  await button('Download scan.nii').click();
  await seesInTheEnd(`SHA-256 ${digest}`, field('Transfers'));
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

test('files are sorted, renamed, moved and removed, and the URL knows the folder', async () => {
  const { page, files, button, field, sees, show } = await openConsole();
  const folder = join(files, 'a #&%?');
  mkdirSync(folder);
  for (const [name, text] of Object.entries({
    f10: '1',
    f2: '333',
    f1: '22',
    '.muxline-0123456789abcdef.part': 'half',
  }))
    writeFileSync(join(folder, name), text);
  const rows = (...names) =>
    expect.poll(() => page.locator('.listing td bdi').allTextContents()).toEqual(names);
  const answer = (text, name) => {
    page.once('dialog', (dialog) => dialog.accept(text));
    return button(name).press('Enter');
  };
  await show('Files');
  await button('Open a #&%?').click();
  await rows('f1', 'f2', 'f10');
  await page.goBack();
  await rows('a #&%?');
  await page.goForward();
  await page.reload();
  await button('Size').click();
  await rows('f10', 'f1', 'f2');
  await button('Size').click();
  await answer('inner', 'New folder');
  await rows('inner', 'f2', 'f1', 'f10');
  await answer('f1', 'Rename f2');
  await sees('That folder has f1 already');
  await answer('f3', 'Rename f2');
  await rows('inner', 'f3', 'f1', 'f10');
  await answer('', 'Remove f3');
  await page.locator('[aria-label="Select f1"]:focus').waitFor();
  for (const name of ['f1', 'f10']) await field(`Select ${name}`).check();
  const downloads = [];
  page.on('download', (download) => downloads.push(download.suggestedFilename()));
  await button('Download selected').click();
  await expect.poll(() => downloads.length).toBe(2);
  await answer('a #&%?/inner', 'Move selected');
  await rows('inner');
  expect(readdirSync(join(folder, 'inner')).sort()).toEqual(['f1', 'f10']);
  await page.getByText('Unfinished uploads').click();
  await button('Remove .muxline-0123456789abcdef.part').click();
  await sees('There are none');
  await field('Select all').check();
  await answer('', 'Remove selected');
  await sees('This folder is empty');
  expect(readdirSync(folder)).toEqual([]);
});
