import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { toChart } from './chart.js';
import { besideCommit } from './earlier.js';
import { BENCHMARKS } from './suites/all.js';
import { measure, type Table, toMarkdown } from './table.js';

interface Options {
  rows: string;
  runs: number;
  against?: string;
  json?: string;
  charts?: string;
  from?: string;
}

const program = new Command('npm run bench --')
  .argument('[filters...]', 'run the benchmarks whose id contains one of these')
  .option('--rows <pattern>', 'run the rows whose label matches', '')
  .option('--runs <count>', 'runs per row, of which the median is shown', Number, 3)
  .option('--against <commit>', 'also run each row with the library and command of this commit')
  .option('--json <file>', 'write the figures and the machine to this file')
  .option('--charts <folder>', 'write SVG charts to this folder')
  .option('--from <file>', 'measure nothing, and show the figures in this JSON file')
  .addHelpText('after', `\nBenchmarks:\n${BENCHMARKS.map(({ id }) => `  ${id}`).join('\n')}`)
  .parse();
const options = program.opts<Options>();
const chosen = BENCHMARKS.filter(
  ({ id }) => program.args.length === 0 || program.args.some((filter) => id.includes(filter)),
);
if (chosen.length === 0) program.error('No benchmark matches. --help lists them');
if (!(Number.isInteger(options.runs) && options.runs >= 1))
  program.error('--runs takes a whole number');

const machine = {
  cpu: cpus()[0]?.model,
  cores: availableParallelism(),
  system: process.platform,
  node: process.version,
};
const saved: Table[] | undefined =
  options.from && JSON.parse(readFileSync(options.from, 'utf8')).tables;
const tables: Table[] = [];
const run = options.against ? chosen.map(await besideCommit(options.against)) : chosen;
for (const benchmark of run) {
  const { id, chart } = benchmark;
  const whyNot = !saved && benchmark.whyNot?.();
  if (whyNot) {
    console.log(`\n${id} is skipped: ${whyNot}`);
    continue;
  }
  const table = saved
    ? saved.find((each) => each.id === id)
    : await measure(benchmark, options.runs, new RegExp(options.rows, 'i'));
  if (!table || Object.keys(table.rows).length === 0) continue;
  tables.push(table);
  console.log(`\n${table.title} (${id}, median of ${table.runs})\n\n${toMarkdown(table)}`);
  if (options.json)
    writeFileSync(options.json, `${JSON.stringify({ machine, tables }, null, 2)}\n`);
  if (options.charts && chart) {
    mkdirSync(options.charts, { recursive: true });
    writeFileSync(join(options.charts, `${id.replace('/', '-')}.svg`), toChart(table, chart));
  }
}
