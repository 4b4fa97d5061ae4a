// Joins the command and the client into one file. Node takes far longer to find and link a hundred
// modules than to run them, and a script may call the command many times.
import { readFileSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { build, type Plugin } from 'esbuild';

/** Every command loads these. */
const BUNDLED = ['commander', 'ws'];
const licences = BUNDLED.map(
  (name) => `${name}\n\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}`,
);

/** A hub and a reader meet users' own modules, and so must be the very classes that those import. So `import()` of them stays. */
const sharedWithUsers: Plugin = {
  name: 'shared with users',
  setup: ({ onResolve }) =>
    onResolve(
      { filter: /\/src\/index\.js$|^\.\/(start|config\/\w+)\.js$/ },
      ({ kind, path, resolveDir }) => {
        if (kind !== 'dynamic-import') return undefined;
        const target = relative('dist/bin', resolve(resolveDir, path));
        return { path: target.replaceAll('\\', '/'), external: true };
      },
    ),
};

await build({
  entryPoints: ['dist/cli/main.js'],
  outfile: 'dist/bin/muxline.cjs',
  bundle: true,
  // In this form, each of Node's modules and each other package is loaded only when it is first needed.
  format: 'cjs',
  minify: true,
  logOverride: { 'empty-import-meta': 'error' },
  platform: 'node',
  packages: 'external',
  alias: Object.fromEntries(BUNDLED.map((name) => [name, `./node_modules/${name}/index.js`])),
  footer: { js: `/*\n${licences.join('\n')}*/` },
  plugins: [sharedWithUsers],
});
