// Paths such as `{subject}/Models/{name}.vtk`. One that ends in a slash is a folder.
import { readdir, stat } from 'node:fs/promises';
import { invalidArgument } from '../base/errors.js';
import { isPlainName, type Root } from '../services/files/node/root.js';

/** The text of each placeholder of a template. */
export type Bindings = Record<string, string>;

const PLACEHOLDER = /\{(\w+)\}/g;

export function placeholdersIn(template: string): string[] {
  return [...new Set(Array.from(template.matchAll(PLACEHOLDER), ([, name]) => name as string))];
}

/** A value is part of one name, so it can lead to no other folder. */
export function fill(template: string, bindings: Bindings): string {
  return template.replace(PLACEHOLDER, (_all, name: string) => {
    const value = Object.hasOwn(bindings, name) ? String(bindings[name]) : '';
    if (isPlainName(value)) return value;
    throw invalidArgument(`${JSON.stringify(value)} cannot be the ${name} in a path`);
  });
}

/** Every way to fill what `known` leaves open so that the path exists. Hidden names are passed over. */
export async function matchAll(root: Root, template: string, known: Bindings): Promise<Bindings[]> {
  const parts = template.split('/').filter(Boolean);
  let ways = [known];
  for (const [depth, part] of parts.entries()) {
    const open = placeholdersIn(part).filter((name) => !Object.hasOwn(ways[0] ?? known, name));
    if (open.length === 0) continue;
    const next: Bindings[] = [];
    for (const way of ways) {
      const names = await root
        .resolve(fill(parts.slice(0, depth).join('/'), way))
        .then(readdir as (path: string) => Promise<string[]>)
        .catch(() => []);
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
