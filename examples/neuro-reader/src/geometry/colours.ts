/** Colours for a continuous value. Between two stops they are mixed, and beyond the ends they stay. */
export interface ColourScale {
  range: [least: number, most: number];
  stops: { value: number; color: number[] }[];
}

const RISING = [
  [40, 20, 90],
  [30, 145, 140],
  [250, 230, 35],
];
const BOTH_WAYS = [
  [35, 100, 175],
  [245, 245, 245],
  [180, 25, 45],
];
/** This share of the values may lie beyond each end, so that a few outliers do not flatten the rest. */
const OUTLIERS = 0.02;

/** One that fits the values. If they have both signs, zero is in its middle. */
export function scaleFor(values: ArrayLike<number>): ColourScale {
  // Zero is also what lies outside the brain.
  const sorted = Float32Array.from(values)
    .filter((value) => value && Number.isFinite(value))
    .sort();
  const beyond = Math.floor(OUTLIERS * sorted.length);
  const [least, most] = [sorted[beyond] ?? 0, sorted.at(-1 - beyond) ?? 0];
  const reach = Math.max(-least, most);
  return least < 0 && most > 0
    ? scaleOf(-reach, reach, BOTH_WAYS)
    : scaleOf(least, most > least ? most : least + 1);
}

export function scaleOf(least: number, most: number, colours = RISING): ColourScale {
  const step = (most - least) / (colours.length - 1);
  return {
    range: [least, most],
    stops: colours.map((color, at) => ({ value: least + at * step, color })),
  };
}
