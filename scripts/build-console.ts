// Makes the console's one page, and the policy that lets just its own script and style run.
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { build, type Plugin } from 'esbuild';

const BUNDLED = ['preact', 'uplot', '@noble/hashes'];
const ICON =
  "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 16 16'><path d='M1 3c6 0 4 5 9 5M1 13c6 0 4-5 9-5M1 8h14' fill='none' stroke='#2f7de1' stroke-width='2'/></svg>";

/** uPlot hangs every way of drawing on one object, which keeps them all in a bundle. The charts are lines. */
const linesOnly: Plugin = {
  name: 'lines only',
  setup: ({ onLoad }) =>
    onLoad({ filter: /uPlot\.esm\.js$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replace(/^\t\(paths\.(stepped|bars|spline) +=.*/gm, ''),
    })),
};

async function bundle(entry: string): Promise<string> {
  const { outputFiles } = await build({
    entryPoints: [entry],
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2022',
    legalComments: 'none',
    charset: 'utf8',
    plugins: [linesOnly],
    write: false,
  });
  const text = outputFiles[0]?.text ?? '';
  if (/<\/(script|style)|<!--/i.test(text)) throw new Error(`${entry} cannot stand in a page`);
  return text;
}

const hashOf = (text: string): string =>
  `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

const script = await bundle('dist/src/console/main.js');
const style = await bundle('src/console/style.css');
const licences = BUNDLED.map(
  (name) => `${name}\n\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}`,
);
const policy = [
  "default-src 'none'",
  `script-src ${hashOf(script)}`,
  `style-src ${hashOf(style)}`,
  "connect-src 'self'",
  'img-src data:',
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');
const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Muxline</title>
<link rel="icon" href="data:image/svg+xml,${encodeURIComponent(ICON)}">
<style>${style}</style>
<body>
<noscript>This is a Muxline hub. Its console needs JavaScript.</noscript>
<script type="module">${script}</script>
<!-- This page includes:

${licences.join('\n')}-->
`;
// A module, so that a bundler takes it along.
writeFileSync('dist/console.js', `export default ${JSON.stringify({ policy, html })};\n`);
