// The tutorial, step by step, with its own files and commands. Only the ports differ.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { npm, ROOT } from '../../../bench/rig/builds.js';
import { launchChromium } from '../../../bench/rig/chromium.js';
import { freePort } from '../../../bench/rig/daemon.js';
import { certificates } from '../../support/certificates.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';
import { start } from '../../support/command.js';
import { hashOf } from '../../support/files.js';
import { SNIPPETS } from './project.js';

test('a scanner uploads through a cut, and a page watches and cancels', async () => {
  const cwd = scratchFolder();
  const ports = { 7000: await freePort(), 7001: await freePort() };
  const blocks = SNIPPETS.filter(({ page }) => page === 'docs/tutorial.md');
  const next = (language) => {
    expect(blocks[0].language).toBe(language);
    return blocks.shift().code.replace(/\b700[01]\b/g, (port) => ports[port]);
  };
  const save = (name) => writeFileSync(join(cwd, name), next('js'));
  const type = (lines) => start('bash', ['-ec', lines], { cwd });
  const serve = async (line) => {
    const server = type(`exec ${line}`);
    return { ...server, said: String(await once(server.child.stdout, 'data')) };
  };
  const ends = async ({ result }) =>
    expect(await result).toMatchObject({ code: 0, stderr: '', stdout: next('text') });

  npm(ROOT, 'pack', '--silent', '--pack-destination', cwd);
  expect(await type(next('sh')).result).toMatchObject({ code: 0 });

  save('hub.mjs');
  expect((await serve(next('sh'))).said).toBe(next('text'));
  save('firewall.mjs');
  const startsFirewall = next('sh');
  const firewall = await serve(startsFirewall);
  expect(firewall.said).toBe(next('text'));
  save('scanner.mjs');
  save('page.js');
  expect(await type(next('sh')).result).toMatchObject({ code: 0 });

  const { cert } = await certificates();
  const page = await closeLater(await launchChromium(scratchFolder(), cert)).newPage();
  const sees = (text) => page.getByText(text).waitFor({ timeout: 0 });
  await page.goto(`http://localhost:${ports[7000]}`);
  await sees('Waiting for the scanner');

  const first = type(`exec ${next('sh')}`);
  await sees(/scan-1.raw: [1-6]\d%/);
  firewall.child.kill('SIGINT');
  await firewall.result;
  await serve(startsFirewall);
  await ends(first);
  await sees('scan-1.raw: stored');

  const second = type(`exec ${next('sh')}`);
  await sees(/scan-2.raw: [3-6]\d%/);
  await page.getByRole('button').click();
  await ends(second);
  await ends(type(`exec ${next('sh')}`));
  await sees('stored, going on from last time');

  for (const name of ['scan-1.raw', 'scan-2.raw'])
    expect(hashOf(join(cwd, 'received/scans', name))).toBe(hashOf(join(cwd, name)));
  expect(blocks).toEqual([]);
});
