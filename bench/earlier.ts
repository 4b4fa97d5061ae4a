// Today's benchmarks over an earlier commit's library and command, so that both take turns in one run.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { checkOut, lastingFolder, ROOT } from './rig/builds.js';
import { AT, type Benchmark } from './table.js';

/** Makes the function that follows each row but the baseline with its twin at `commit`. */
export async function besideCommit(commit: string): Promise<(benchmark: Benchmark) => Benchmark> {
  const checkout = checkOut(commit, lastingFolder());
  const copy = join(checkout, 'dist/against');
  cpSync(join(ROOT, 'bench/rig'), join(checkout, 'bench/rig'), {
    recursive: true,
    filter: (path) => !path.endsWith('.ts'),
  });
  // The rig takes its nginx block from the manual.
  cpSync(join(ROOT, 'docs/networks.md'), join(checkout, 'docs/networks.md'));
  cpSync(join(ROOT, 'dist/bench'), copy, { recursive: true });
  // The benchmarks' own queues, which an earlier commit may have kept elsewhere.
  cpSync(join(ROOT, 'dist/src/base'), join(checkout, 'dist/src/base'), {
    recursive: true,
    force: false,
  });
  const earlier: typeof import('./suites/all.js') = await import(
    pathToFileURL(join(copy, 'suites/all.js')).href
  );
  return (benchmark) => {
    const twins = earlier.BENCHMARKS.find(({ id }) => id === benchmark.id)?.rows ?? {};
    const rows: Benchmark['rows'] = {};
    for (const [label, run] of Object.entries(benchmark.rows)) {
      const twin = twins[label];
      rows[label] = run;
      if (!twin || label === benchmark.baseline) continue;
      // The commit may be too old for what a row uses. That row then stays empty.
      rows[`${label}${AT}${commit}`] = () =>
        twin().catch((error: Error) => {
          console.error(`${benchmark.id}: ${label} fails at ${commit}: ${error.message}`);
          return {};
        });
    }
    return { ...benchmark, rows };
  };
}
