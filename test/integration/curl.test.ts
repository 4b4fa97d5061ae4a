import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { start } from '../support/command.js';
import { startHub } from '../support/hubs.js';

test("the manual's curl examples print what it says", async () => {
  const manual = readFileSync(new URL('../../docs/reference/gateways.md', import.meta.url), 'utf8');
  const [, commands, output] = /```sh\n(.*?)```\s*```text\n(.*?)```/s.exec(manual);
  const { hub } = await startHub();
  const { result } = start('sh', ['-ec', commands.replaceAll(':7000', `:${hub.port}`)]);
  expect(await result).toMatchObject({ code: 0, stdout: output });
});
