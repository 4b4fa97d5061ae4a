// What a bundler and the type checker make of the browser entry. test/integration runs it.
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { browserBundle } from '../bench/rig/bundle.js';
import { scratchFolder } from './support/cleanups.js';
import { built, start } from './support/command.js';

test("the browser build needs nothing of Node's, and the dispatcher comes without the services", async () => {
  const all = Buffer.from(await browserBundle("export * from 'muxline'")).toString();
  const alone = Buffer.from(await browserBundle("export { connect } from 'muxline'"));
  expect(all.match(/\b(Buffer|process\.|require\(|setImmediate)/g)).toBeNull();
  expect(all.includes('muxline/files/put')).toBe(true);
  expect(
    String(alone)
      .match(/muxline\/[\w/]*/g)
      .sort(),
  ).toEqual(['muxline/answer', 'muxline/answer/bytes', 'muxline/call/']);
  expect(gzipSync(alone, { level: 9 }).length).toBeLessThan(29_500);
});

test("its types hold without Node's", async () => {
  const config = `${scratchFolder()}/tsconfig.json`;
  const compilerOptions = {
    strict: true,
    noEmit: true,
    types: [],
    module: 'nodenext',
    lib: ['es2022', 'dom'],
  };
  writeFileSync(config, JSON.stringify({ compilerOptions, files: [built('src/browser.d.ts')] }));
  const tsc = fileURLToPath(new URL('../node_modules/.bin/tsc', import.meta.url));
  expect(await start(tsc, ['-p', config]).result).toMatchObject({ stdout: '', code: 0 });
});
