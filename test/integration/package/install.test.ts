// What a new user does, from the README alone.
import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { cleanups, scratchFolder } from '../../support/cleanups.js';
import { addressOf, start } from '../../support/command.js';
import { projectWith, SNIPPETS, typeErrors } from './project.js';

test.each(['pack', 'git'])(
  'installed from %s: the library, its types, the command and a browser bundle',
  async (source) => {
    const cwd = projectWith(source);
    const at = (path) => join(cwd, path);
    cleanups.push(() => rmSync(cwd, { recursive: true }));

    writeFileSync(at('main.ts'), SNIPPETS.find(({ language }) => language === 'ts').code);
    writeFileSync(at('data.ts'), "export * from 'muxline/data';");
    expect(typeErrors(cwd, ['main.ts', 'data.ts'])).toBe('');
    expect(await start(process.execPath, ['main.js'], { cwd }).result).toMatchObject({
      code: 0,
      stdout: 'does not wait for the upload\n',
    });
    expect(statSync(at('copy.bin')).size).toBe(statSync(process.execPath).size);

    // As before Node 20.19.
    const env = { NODE_OPTIONS: '--no-experimental-require-module' };
    const muxline = (...args) => start(at('node_modules/.bin/muxline'), args, { cwd, env });
    const url = await addressOf(muxline('serve', '--port', '0', '--files', 'files'));
    expect(await muxline('put', 'main.ts', '-e', url).result).toMatchObject({ code: 0 });
    expect(await muxline('get', 'main.ts', 'back.ts', '-e', url).result).toMatchObject({ code: 0 });
    expect(readFileSync(at('back.ts'))).toEqual(readFileSync(at('main.ts')));
    const page = await fetch(url.replace('ws', 'http'), { headers: { connection: 'close' } });
    expect(await page.text()).toContain('<title>Muxline</title>');

    writeFileSync(
      at('page.ts'),
      "import { join } from 'muxline'; export const file: ReadableStream = (await join('/')).files.read('a');",
    );
    expect(
      typeErrors(cwd, ['page.ts'], {
        customConditions: ['browser'],
        lib: ['es2022', 'dom'],
        types: [],
      }),
    ).toBe('');
    const { outputFiles } = await build({
      entryPoints: [at('page.js')],
      bundle: true,
      format: 'esm',
      platform: 'browser',
      write: false,
    });
    expect(outputFiles[0].text).toContain('new WebSocket(');
  },
);

test('a hub with apps, a config file and its console works as one bundle, in either format', async () => {
  const [project, cwd] = [projectWith('pack'), scratchFolder()];
  cleanups.push(() => rmSync(project, { recursive: true }));
  writeFileSync(
    join(cwd, 'hub.json'),
    '{ /* one */ "apps": [{ "name": "A", "command": ["true"] }] }',
  );
  const contents = `import { createHub } from 'muxline';
    createHub({ port: 0, config: 'hub.json' }).then(async (hub) => {
      const app = await (await hub.join()).apps.start('A');
      console.log(await app.waitFor(), (await fetch(hub.url.replace('ws', 'http'))).status);
      await hub.close();
    });`;
  // As for any bundle with CommonJS packages in it.
  const js =
    "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";
  for (const [format, name, banner] of [
    ['cjs', 'app.cjs', {}],
    ['esm', 'app.mjs', { js }],
  ]) {
    await build({
      stdin: { contents, resolveDir: project },
      bundle: true,
      platform: 'node',
      format,
      banner,
      outfile: join(cwd, name),
    });
    expect(await start(process.execPath, [name], { cwd }).result).toMatchObject({
      stdout: 'SUCCESS 200\n',
      stderr: '',
    });
  }
});
