// The examples that are projects of their own, each built against the installed package.
import { once } from 'node:events';
import { cpSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { npm, QUIETLY, ROOT } from '../../../bench/rig/builds.js';
import { launchChromium } from '../../../bench/rig/chromium.js';
import { freePort } from '../../../bench/rig/daemon.js';
import { startNats } from '../../../bench/rig/nats.js';
import { certificates } from '../../support/certificates.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';
import { start } from '../../support/command.js';
import { MiB, noise } from '../../support/streams.js';

function built(example) {
  const cwd = scratchFolder();
  cpSync(join(ROOT, 'examples', example), cwd, { recursive: true });
  const packed = npm(ROOT, 'pack', '--silent', '--pack-destination', cwd).trim();
  npm(cwd, 'install', ...QUIETLY, `./${packed}`);
  npm(cwd, 'run', 'build');
  return cwd;
}

test('the notice board works across two hubs', async () => {
  const cwd = built('own-service');
  const { url } = closeLater(await startNats());
  expect(await start(process.execPath, ['main.js', url], { cwd }).result).toMatchObject({
    code: 0,
    stderr: '',
    stdout:
      'The viewer sees lab/scanner: Scan 7 is ready\nThe viewer sees office/viewer: Looking at it\nThe scanner reads 2 notices\n',
  });
});

test('the Express page calls, uploads, cancels, hears a broadcast and outlives a restart', async () => {
  const cwd = built('express-app');
  const port = await freePort();
  const serve = async () => {
    const server = start(process.execPath, ['server.js'], { cwd, env: { PORT: String(port) } });
    await once(server.child.stdout, 'data');
    return server;
  };
  const first = await serve();
  const browser = closeLater(await launchChromium(scratchFolder(), (await certificates()).cert));
  const [page, other] = [await browser.newPage(), await browser.newPage()];
  const shows = (where, id, text) => expect.poll(() => where.textContent(`#${id}`)).toMatch(text);
  for (const each of [page, other]) {
    await each.goto(`http://localhost:${port}`);
    await shows(each, 'status', /^Connected$/);
  }

  await page.click('#add');
  await shows(page, 'sum', /^3$/);
  await page.click('#say');
  await shows(page, 'said', 'is not valid at "text"');
  await page.fill('#text', '<b>hello</b>');
  await page.click('#say');
  await shows(other, 'heard', ': <b>hello</b>');

  writeFileSync(join(cwd, 'huge.bin'), '');
  truncateSync(join(cwd, 'huge.bin'), 4096 * MiB);
  await page.setInputFiles('#file', join(cwd, 'huge.bin'));
  await page.waitForFunction(() => document.querySelector('progress').value > 0);
  await page.click('#cancel');
  await shows(page, 'uploaded', 'Canceled');
  writeFileSync(join(cwd, 'scan.nii'), noise(3 * MiB));
  await page.setInputFiles('#file', join(cwd, 'scan.nii'));
  await shows(page, 'uploaded', 'Stored as scan.nii');
  expect(readdirSync(join(cwd, 'uploads'))).toEqual(['scan.nii']);
  expect(readFileSync(join(cwd, 'uploads/scan.nii')).equals(noise(3 * MiB))).toBe(true);

  first.child.kill('SIGKILL');
  await first.result;
  await shows(page, 'status', 'Reconnecting');
  await serve();
  for (const each of [page, other]) await shows(each, 'status', 'Connected again');
  await other.fill('#text', 'back');
  await other.click('#say');
  await shows(page, 'heard', /: back$/);
});
