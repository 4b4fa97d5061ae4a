// A table as an SVG: one panel of horizontal bars per column.
import { type Panel, rounded, type Table } from './table.js';

const LABEL_WIDTH = 190;
const VALUE_WIDTH = 58;
const ROW_HEIGHT = 24;
const TOP = 62;
const WIDTH = 860;
const [OURS, THEIRS, INK] = ['#0b63c5', '#a9b2bd', '#1f2328'];

function text(x: number, y: number, content: string, attributes = ''): string {
  const escaped = content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${x.toFixed(1)}" y="${y}" ${attributes}>${escaped}</text>`;
}

export function toChart({ title, rows }: Table, panels: Panel[]): string {
  const labels = Object.keys(rows);
  const rivals = labels.some((label) => label.startsWith('Muxline'));
  const panelWidth = (WIDTH - LABEL_WIDTH) / panels.length;
  const height = TOP + ROW_HEIGHT * labels.length + 12;
  const baseline = (row: number): number => TOP + ROW_HEIGHT * row + 14;
  // A column names its unit after a comma. If none does, the title gives one for all.
  const sameUnit = panels.every(({ column }) => !column.includes(','));
  const everything = panels.flatMap(({ column }) =>
    labels.map((label) => rows[label]?.[column] ?? 0),
  );
  const parts = [text(12, 24, title, 'font-size="15" font-weight="bold"')];
  for (const [row, label] of labels.entries())
    parts.push(text(LABEL_WIDTH - 10, baseline(row), label, 'text-anchor="end"'));
  for (const [index, { column }] of panels.entries()) {
    const left = LABEL_WIDTH + index * panelWidth;
    const values = labels.map((label) => rows[label]?.[column] ?? 0);
    const scale = (panelWidth - VALUE_WIDTH) / Math.max(...(sameUnit ? everything : values));
    parts.push(text(left, TOP - 10, column, 'font-weight="bold"'));
    for (const [row, value] of values.entries()) {
      const width = Math.max(1, scale * value);
      const ours = rivals
        ? labels[row]?.startsWith('Muxline')
        : !panels.some((panel) => panel.column === 'Muxline') || column === 'Muxline';
      parts.push(
        `<rect x="${left.toFixed(1)}" y="${baseline(row) - 13}" width="${width.toFixed(1)}" height="17" fill="${ours ? OURS : THEIRS}"/>`,
        text(left + width + 5, baseline(row), rounded(value)),
      );
    }
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" font-family="sans-serif" font-size="12" fill="${INK}" role="img">`,
    `<rect width="100%" height="100%" fill="#fff"/>`,
    ...parts,
    '</svg>\n',
  ].join('\n');
}
