// What a benchmark is, and how its rows take turns.

export type Figures = Record<string, number>;

/** Between a row's label and the commit that it was run with. */
export const AT = ' at ';

/** One column of a chart. */
export interface Panel {
  column: string;
}

export interface Benchmark {
  id: string;
  title: string;
  /** Each row's label, and one run of it. */
  rows: Record<string, () => Promise<Figures>>;
  /** The row that the others are also shown as a ratio to. */
  baseline?: string;
  chart?: Panel[];
  /** Why it cannot run on this machine, if that is so. */
  whyNot?(): string | undefined;
}

export interface Table {
  id: string;
  title: string;
  runs: number;
  baseline?: string;
  /** Medians. */
  rows: Record<string, Figures>;
}

export function percentile(values: readonly number[], fraction: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.max(0, Math.ceil(fraction * sorted.length) - 1)] ?? Number.NaN;
}

/** Rows take turns, so that a slow spell of the machine falls on all of them. */
export async function measure(
  benchmark: Benchmark,
  runs: number,
  rowFilter: RegExp,
): Promise<Table> {
  const { id, title, baseline } = benchmark;
  const chosen = Object.entries(benchmark.rows).filter(
    ([label]) =>
      rowFilter.test(label.replace(new RegExp(`${AT}\\S+$`), '')) || rowFilter.test(label),
  );
  const samples = chosen.map((): Figures[] => []);
  for (let run = 0; run < runs; run++) {
    for (const [index, [, once]] of chosen.entries()) samples[index]?.push(await once());
  }
  const rows = chosen.map(([label], index) => [label, medians(samples[index] as Figures[])]);
  return { id, title, runs, baseline, rows: Object.fromEntries(rows) };
}

function medians(samples: Figures[]): Figures {
  const names = Object.keys(samples[0] ?? {});
  const median = (name: string): number =>
    percentile(
      samples.map((each) => each[name] as number),
      0.5,
    );
  return Object.fromEntries(names.map((name) => [name, median(name)]));
}

export function rounded(value: number): string {
  return value.toLocaleString(
    'en-US',
    value >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
  );
}

export function toMarkdown({ rows, baseline }: Table): string {
  const columns = [...new Set(Object.values(rows).flatMap(Object.keys))];
  const cell = (label: string, column: string): string => {
    const value = rows[label]?.[column];
    const base = label === baseline ? undefined : rows[baseline ?? '']?.[column];
    if (value === undefined) return '';
    return base ? `${rounded(value)} (${(value / base).toFixed(2)}×)` : rounded(value);
  };
  const lines = [
    ['', ...columns],
    ['---', ...columns.map(() => '---:')],
    ...Object.keys(rows).map((label) => [label, ...columns.map((column) => cell(label, column))]),
  ];
  return lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}
