// Real files through the command, over a link that is cut, with either side killed on the way.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT } from '../../bench/rig/builds.js';
import { freePort } from '../../bench/rig/daemon.js';
import { scratchFolder } from '../support/cleanups.js';
import { addressOf, muxline } from '../support/command.js';
import { namesIn, save } from '../support/files.js';
import { FlakyLink } from '../support/flaky-link.js';
import { MiB, noise, until } from '../support/streams.js';

test('node_modules and the Node executable go up, are edited, go up again and come back', async () => {
  const [root, cwd, back] = [scratchFolder(), scratchFolder(), scratchFolder()];
  fs.mkdirSync(`${cwd}/t`);
  execFileSync('cp', ['-RLp', `${ROOT}/node_modules`, process.execPath, `${cwd}/t`]);
  const port = await freePort();
  const serve = async () => {
    const started = muxline(['serve', '--port', `${port}`, '--files', root]);
    await addressOf(started);
    return started;
  };
  let hub = await serve();
  const link = new FlakyLink();
  const address = await link.route({ url: `ws://127.0.0.1:${port}`, port });
  const carried = () =>
    link.passages.reduce((sum, each) => sum + each.carried.up + each.carried.down, 0);
  /** Kills the command, then the hub, each after `step` more bytes. The third run finishes. */
  const through = async (args, folder, step) => {
    link.onPassage = (passage) => Object.assign(passage.budget, { up: step / 2, down: step / 2 });
    const command = () =>
      muxline([...args, '--preserve', '--delete', '--json', '-e', address], { cwd: folder });
    for (const victim of ['command', 'hub']) {
      const [running, goal] = [command(), carried() + step];
      await until(() => expect(carried()).toBeGreaterThan(goal));
      const { child } = victim === 'hub' ? hub : running;
      child.kill('SIGKILL');
      await once(child, 'exit');
      if (victim === 'hub') hub = await serve();
      expect((await running.result).code).not.toBe(0);
    }
    const { code, stdout, stderr } = await command().result;
    expect([code, stderr]).toEqual([0, '']);
    return JSON.parse(stdout);
  };
  const expectEqual = (copy) => execFileSync('diff', ['-r', `${cwd}/t`, `${copy}/t`]);

  expect((await through(['put', 't'], cwd, 40 * MiB)).reusedBytes).toBeGreaterThan(40 * MiB);
  expectEqual(root);

  const node = fs.readFileSync(`${cwd}/t/node`);
  const pieces = Array.from({ length: 20 }, (_, n) => [
    node.subarray((n * node.length) / 20, ((n + 1) * node.length) / 20),
    noise(50_000, n + 1),
  ]);
  save(`${cwd}/t/node`, Buffer.concat(pieces.flat()));
  const scripts = namesIn(`${cwd}/t`).filter(
    (name) => name.endsWith('.js') && fs.statSync(`${cwd}/t/${name}`).isFile(),
  );
  for (const [n, name] of scripts.entries()) {
    if (n % 10 === 0) fs.appendFileSync(`${cwd}/t/${name}`, '// edited\n');
    if (n % 10 === 5) fs.rmSync(`${cwd}/t/${name}`);
  }
  const before = carried();
  const { size } = await through(['put', 't'], cwd, MiB / 2);
  expectEqual(root);
  expect(carried() - before).toBeLessThan(size / 10);

  await through(['get', 't'], back, 40 * MiB);
  expectEqual(back);
  expect(link.passages.filter(({ spent }) => spent).length).toBeGreaterThan(12);
});
