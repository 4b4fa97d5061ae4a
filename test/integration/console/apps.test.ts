import { expect, test } from 'vitest';
import { node, sh, withThis } from '../../support/apps.js';
import { MARKUP, openConsole } from './page.js';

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
  await sees('deaf', output);
  await page.getByRole('button', { name: /Echo #1/ }).click();
  await sees('ready', output);
});

test('an app that floods its output leaves the page small, and able to stop it', async () => {
  const flood = `import { writeSync } from 'node:fs';
    for (let line = 0; ; ) writeSync(1, Array.from({ length: 1000 }, () => 'line ' + line++ + '\\n').join(''))`;
  const { page, button, field, sees, seesInTheEnd, show } = await openConsole({
    apps: [{ name: 'Flood', command: node(flood) }],
  });
  await show('Apps');
  await button('Start Flood').click();
  await seesInTheEnd(/line \d{7}/, field('Output'));
  await button('Stop').click();
  await sees('stopped', field('Run'));
  expect((await field('Output').textContent()).split('\n').length).toBeLessThanOrEqual(1001);
  expect(await page.locator('*').count()).toBeLessThan(500);
});

test('an app takes input, cannot be started beyond its limit, and the keyboard keeps its place', async () => {
  const { page, button, field, sees, show } = await openConsole({
    apps: [{ name: 'Cat', command: ['cat'] }],
  });
  const focusIsIn = (selector) => page.locator(`${selector}:focus-within`).waitFor();
  await show('Apps');
  await button('Start Cat').press('Enter');
  await sees('its config allows no more');
  expect(await button('Start Cat').isDisabled()).toBe(true);
  await focusIsIn('.starter');
  for (const line of ['one', 'twö']) {
    await field('Input').fill(line);
    await page.keyboard.press('Enter');
  }
  await sees('one\ntwö', field('Output'));
  await button('End input').click();
  await sees('success', field('Run'));
  await button('Start Cat').click();
  await sees('#2', field('Run'));
  await button('Stop').press('Enter');
  await sees('stopped', field('Run'));
  await focusIsIn('article');
});
