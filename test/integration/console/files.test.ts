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
