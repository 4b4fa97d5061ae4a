import { Command } from 'commander';
import { loopback } from './suites/loopback.js';
import { measure, toMarkdown } from './table.js';

const BENCHMARKS = [...loopback];
const DEFAULT_RUNS = 5;

const program = new Command('npm run bench --')
  .argument('[filters...]', 'run the benchmarks whose id contains one of these')
  .option('--rows <pattern>', 'run the rows whose label matches', '')
  .option('--runs <count>', 'runs per row, of which the median is shown', Number)
  .parse();
const filters = program.args;
const options = program.opts<{ rows: string; runs?: number }>();

const chosen = BENCHMARKS.filter(
  ({ id }) => filters.length === 0 || filters.some((f) => id.includes(f)),
);
if (chosen.length === 0)
  program.error(`No such benchmark. There are: ${BENCHMARKS.map(({ id }) => id).join(', ')}`);
for (const benchmark of chosen) {
  const runs = options.runs ?? benchmark.runs ?? DEFAULT_RUNS;
  const table = await measure(benchmark, runs, new RegExp(options.rows, 'i'));
  console.log(`\n${table.title} (${table.id}, median of ${runs})\n\n${toMarkdown(table)}`);
}
