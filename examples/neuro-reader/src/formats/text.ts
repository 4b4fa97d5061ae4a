import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { type Affine, affineOf } from '../geometry/affine.js';

/** From UTF-8 or UTF-16, with or without a byte order mark. Other encodings are refused, unless it is `lenient`. */
export function textOf(path: string, lenient = false): string {
  const bytes = readFileSync(path);
  const mark = bytes.toString('hex', 0, 2);
  const encoding =
    mark === 'fffe' || bytes[1] === 0
      ? 'utf-16le'
      : mark === 'feff' || bytes[0] === 0
        ? 'utf-16be'
        : 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: !lenient }).decode(bytes);
  } catch {
    throw new Error(`${basename(path)} is not in UTF-8. Save it again in that encoding`);
  }
}

/** Trimmed, and without the empty ones, whatever their ends. Tools write these files, and a stray byte can stand only in a comment. */
export function linesOf(path: string): string[] {
  return textOf(path, true)
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .filter(Boolean);
}

/** A FLIRT matrix is four lines of four numbers, and a talairach.xfm ends in three. */
export function readMatrix(path: string, rows: 3 | 4): Affine {
  const lines = linesOf(path)
    .filter((line) => !/^[#%]/.test(line))
    .slice(-rows);
  const numbers = lines.flatMap((line) => line.replace(/\s*;$/, '').split(/\s+/)).map(Number);
  if (numbers.length === 4 * rows && numbers.every(Number.isFinite)) return affineOf(numbers);
  throw new Error(`${basename(path)} does not end in ${rows} lines of four numbers`);
}

export type Row = Record<string, string | number | null>;

/** `007` is a name. */
export function numberOrText(text: string): string | number {
  return /^[-+]?(?!0\d)(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) ? Number(text) : text;
}

function rowOf(path: string, columns: string[], cells: Row[string][]): Row {
  if (columns.length === 0) throw new Error(`${basename(path)} is no table: it has no ColHeaders`);
  if (cells.length !== columns.length)
    throw new Error(`${basename(path)} has a row of ${cells.length} under ${columns.length} heads`);
  return Object.fromEntries(
    columns.flatMap((column, at) => (column === '' ? [] : [[column, cells[at] ?? null]])),
  );
}

/** A table of BIDS, where `n/a` is no value. A column is of numbers only if all its cells are. */
export function readTsv(path: string): Row[] {
  const [columns = [], ...rows] = textOf(path)
    .split(/[\r\n]+/)
    .filter((line) => line.trim())
    .map((line) =>
      (line.match(/(?<=^|\t)(?:"(?:[^"]|"")*"(?=\t|$)|[^\t]*)/g) ?? []).map((cell) =>
        cell.trim().replace(/^"(.*)"$/, (_all, inner) => inner.replaceAll('""', '"')),
      ),
    );
  const missing = (cell = ''): boolean => cell === '' || cell === 'n/a';
  if (columns.length === 1 && /[,;]/.test(columns[0] as string))
    throw new Error(`${basename(path)} has commas or semicolons where it needs tabs`);
  if (columns.some((head, at) => head === '' && rows.some((row) => row[at])))
    throw new Error(`${basename(path)} has a column with no name in its first line`);
  const numeric = columns.map((_, at) =>
    rows.every((row) => missing(row[at]) || typeof numberOrText(row[at] as string) === 'number'),
  );
  return rows.map((row) => {
    const cells = row.map((cell, at) => (missing(cell) ? null : numeric[at] ? Number(cell) : cell));
    return rowOf(path, columns, cells);
  });
}

export interface Stats {
  /** The figures of the whole brain or hemisphere, by their short names. */
  measures: Record<string, number>;
  rows: Row[];
}

/** One of FreeSurfer's tables in stats/. */
export function readStats(path: string): Stats {
  const stats: Stats = { measures: {}, rows: [] };
  let columns: string[] = [];
  for (const line of linesOf(path)) {
    const [, name, value] = /^#\s*Measure\s[^,]*,\s*([\w-]+).*,\s*(\S+),[^,]*$/.exec(line) ?? [];
    if (name) stats.measures[name] = Number(value);
    else if (/^#\s*ColHeaders\s/.test(line))
      columns = line
        .split(/ColHeaders|\s+/)
        .slice(1)
        .filter(Boolean);
    else if (!line.startsWith('#'))
      stats.rows.push(rowOf(path, columns, line.split(/\s+/).map(numberOrText)));
  }
  if (columns.length + Object.keys(stats.measures).length === 0)
    throw new Error(`${basename(path)} holds no figures`);
  return stats;
}
