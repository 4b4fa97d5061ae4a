// Paths such as `{subject}/Models/{name}.vtk`. One that ends in a slash is a folder.
// A part such as `[ses-{session?}/]` may be absent, and then its placeholder is empty.
import { readdir, stat } from 'node:fs/promises';
import { invalidArgument } from '../base/errors.js';
import { isPlainName, type Root } from '../services/files/node/root.js';

/** The text of each placeholder of a template. */
export type Bindings = Record<string, string>;

const PLACEHOLDER = /\{(\w+)\}/g;
const OPTIONAL_PART = /\[([^[\]{}]*)\{(\w+)\?\}([^[\]{}]*)\]/g;
/** Each doubles the ways in which a template is tried. */
export const MAX_OPTIONAL = 8;

export function optionalIn(template: string): string[] {
  return [...new Set(Array.from(template.matchAll(OPTIONAL_PART), ([, , name]) => name as string))];
}

/** With only those of its optional parts. */
export function withParts(template: string, present: (name: string) => boolean): string {
  return template.replace(OPTIONAL_PART, (_all, before, name, after) =>
    present(name) ? `${before}{${name}}${after}` : '',
  );
}

export function placeholdersIn(template: string): string[] {
  const all = withParts(template, () => true).matchAll(PLACEHOLDER);
  return [...new Set(Array.from(all, ([, name]) => name as string))];
}

/** A value is part of one name, so it can lead to no other folder. */
export function fill(template: string, bindings: Bindings): string {
  const given = (name: string): boolean => Object.hasOwn(bindings, name) && !!bindings[name];
  return withParts(template, given).replace(PLACEHOLDER, (_all, name: string) => {
    const value = Object.hasOwn(bindings, name) ? String(bindings[name]) : '';
    if (isPlainName(value)) return value;
    throw invalidArgument(`${JSON.stringify(value)} cannot be the ${name} in a path`);
  });
}

/** Every way to fill what `known` leaves open so that the path exists. Hidden names are passed over. */
export async function matchAll(root: Root, template: string, known: Bindings): Promise<Bindings[]> {
  const optional = optionalIn(template);
  const listed = new Map<string, Promise<string[]>>();
  const list = (folder: string): Promise<string[]> => {
    const names =
      listed.get(folder) ??
      root
        .resolve(folder)
        .then((path) => readdir(path))
        .catch(() => []);
    listed.set(folder, names);
    return names;
  };
  if (optional.length === 0) return matchPlain(root, template, known, list);
  // A path is read with as many parts as it has, or `{name}` would swallow one.
  const subsets = optional
    .reduce<string[][]>((all, name) => all.flatMap((some) => [[...some, name], some]), [[]])
    .sort((a, b) => b.length - a.length);
  const others = Object.fromEntries(
    Object.entries(known).filter(([name]) => !optional.includes(name)),
  );
  const byPath = new Map<string, Bindings>();
  for (const subset of subsets) {
    const variant = withParts(template, (name) => subset.includes(name));
    for (const way of await matchPlain(root, variant, others, list)) {
      if (!byPath.has(fill(variant, way))) byPath.set(fill(variant, way), way);
    }
  }
  return [...byPath.values()].filter((way) =>
    optional.every((name) => !Object.hasOwn(known, name) || known[name] === (way[name] ?? '')),
  );
}

async function matchPlain(
  root: Root,
  template: string,
  known: Bindings,
  list: (folder: string) => Promise<string[]>,
): Promise<Bindings[]> {
  const parts = template.split('/').filter(Boolean);
  let ways = [known];
  for (const [depth, part] of parts.entries()) {
    const open = placeholdersIn(part).filter((name) => !Object.hasOwn(ways[0] ?? known, name));
    if (open.length === 0) continue;
    const next: Bindings[] = [];
    for (const way of ways) {
      const names = await list(fill(parts.slice(0, depth).join('/'), way));
      const pattern = patternOf(part, way);
      for (const name of names) {
        const found =
          name.startsWith('.') && !part.startsWith('.') ? undefined : pattern.exec(name);
        if (found)
          next.push({
            ...way,
            ...Object.fromEntries(open.map((each, at) => [each, found[at + 1] as string])),
          });
      }
    }
    ways = next;
  }
  const exists = async (way: Bindings): Promise<boolean> => {
    const stats = await stat(await root.resolve(fill(template, way)));
    return template.endsWith('/') ? stats.isDirectory() : stats.isFile();
  };
  const there = await Promise.all(ways.map((way) => exists(way).catch(() => false)));
  return ways.filter((_, at) => there[at]);
}

function patternOf(part: string, known: Bindings): RegExp {
  const literal = (text: string): string => text.replace(/[.*+?^${}()|[\]\\]/g, '\\$&');
  const groups: string[] = [];
  const pieces = part.split(PLACEHOLDER).map((piece, at) => {
    if (at % 2 === 0) return literal(piece);
    if (Object.hasOwn(known, piece)) return literal(known[piece] as string);
    return groups.includes(piece)
      ? `(?:\\${groups.indexOf(piece) + 1})`
      : groups.push(piece) && '(.+?)';
  });
  return new RegExp(`^${pieces.join('')}$`);
}
