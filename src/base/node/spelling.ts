import { distance } from 'fastest-levenshtein';

/** The same for names that differ only in letter case, spaces, dashes and underscores. */
export function plainName(name: string): string {
  return name.toLowerCase().replace(/[\s_-]/g, '');
}

/** A warning's text for a name that is not among those known. */
export function unknownName(kind: string, name: string, known: readonly string[]): string {
  const apart = (other: string): number => distance(plainName(name), plainName(other));
  const [nearest] = known.toSorted((a, b) => apart(a) - apart(b));
  const likely = nearest !== undefined && apart(nearest) <= (name.length > 10 ? 3 : 2);
  return `the ${kind} "${name}" is not known, and is ignored${likely ? `. Did you mean "${nearest}"?` : ''}`;
}
