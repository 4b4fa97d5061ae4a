import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { time } from '../format.js';
import { HISTORY_SECONDS, type Point } from './history.js';

const HEIGHT = 170;

export interface Plot {
  title: string;
  lines: [label: string, field: keyof Point][];
  format(value: number): string;
  /** The axis reaches at least this far, so that noise does not look like a peak. */
  least: number;
}

export function Chart({ plot, points }: { plot: Plot; points: Point[] }): VNode {
  const box = useRef<HTMLDivElement>(null);
  const chart = useRef<uPlot>(null);
  useEffect(() => {
    const element = box.current as HTMLDivElement;
    const made = new uPlot(optionsOf(plot), [[], ...plot.lines.map(() => [])], element);
    const resized = new ResizeObserver(() => {
      if (element.clientWidth > 0) made.setSize({ width: element.clientWidth, height: HEIGHT });
    });
    resized.observe(element);
    chart.current = made;
    return () => {
      resized.disconnect();
      made.destroy();
    };
  }, [plot]);
  useEffect(() => {
    const lines = plot.lines.map(([, field]) => points.map((point) => point[field] ?? null));
    chart.current?.setData([points.map(({ seconds }) => seconds), ...lines]);
  }, [plot, points]);
  return (
    <figure class="card">
      <figcaption>
        <h2>{plot.title}</h2>
        {plot.lines.map(([label, field], index) => {
          const value = points.at(-1)?.[field];
          return (
            <span key={label} class={`key line-${index}`}>
              {label} <b>{value === undefined ? '–' : plot.format(value)}</b>
            </span>
          );
        })}
      </figcaption>
      <div ref={box} class="chart" />
    </figure>
  );
}

/** Read at each drawing, so that a change between light and dark shows with the next point. */
const colour = (name: string) => (): string =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function optionsOf({ lines, format, least }: Plot): uPlot.Options {
  const axis = {
    stroke: colour('faint'),
    grid: { stroke: colour('rule'), width: 1 },
    ticks: { show: false },
    font: '11px system-ui',
  };
  return {
    width: 300,
    height: HEIGHT,
    legend: { show: false },
    cursor: { show: false },
    scales: {
      x: {
        range: (_chart, _first, last) => {
          const end = last ?? Date.now() / 1000;
          return [end - HISTORY_SECONDS, end];
        },
      },
      y: { range: (_chart, _low, high) => [0, Math.max(1.15 * (high ?? 0), least)] },
    },
    axes: [
      { ...axis, size: 26, space: 100, values: (_chart, at) => at.map((s) => time(1000 * s)) },
      { ...axis, size: 68, values: (_chart, at) => at.map(format) },
    ],
    series: [
      {},
      ...lines.map((_line, index) => ({
        stroke: colour(`line-${index}`),
        width: 2,
        points: { show: false },
      })),
    ],
  };
}
