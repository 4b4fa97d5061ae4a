// @module-tag long
// Commands and flags may be added, and the snapshot renewed with `npx vitest run help -u`. None may go.
import { expect, test } from 'vitest';
import { run } from '../support/command.js';

async function helpOf(words) {
  const { stdout } = await run([...words, '--help']);
  const listed = stdout.match(/^(?!Arguments|Example)\S.*:\n(?: {2}.*\n)+/gm)?.join('') ?? '';
  let text = `$ muxline ${[...words, '--help'].join(' ')}\n${stdout}\n`;
  for (const [, name] of listed.matchAll(/^ {2}([a-z]+)/gm))
    if (name !== 'help') text += await helpOf([...words, name]);
  return text;
}

test('every command has the help that is on record', async () => {
  await expect(await helpOf([])).toMatchFileSnapshot('api/help.txt');
});
