// The tracts that users have saved in Braviz's database. Their definitions are pickles, which are parsed and never run.
import { readFileSync } from 'node:fs';
import { Parser } from 'pickleparser';
import startSqlite from 'sql.js';
import type { Selection } from '../geometry/fibers.js';

const [NAMED, ALL_WAYPOINTS, ANY_WAYPOINT, TREE] = [0, 1, 2, 10];
const [STRUCTURE, SPHERE] = [1, 2];
const SPACES = ['subject', 'talairach', 'dartel'];

interface Node {
  node_type: number;
  value: string;
  extra_data: number;
  children: Node[];
}

/** Undefined if there is no such tract. What it gives is checked where any selection is. */
export async function readStoredTract(
  path: string,
  id: number,
  subject: string,
): Promise<Selection | undefined> {
  const database = new (await startSqlite()).Database(readFileSync(path));
  const rows = (query: string, key: number): unknown[][] =>
    database.exec(query, [key])[0]?.values ?? [];
  const plain = (name: unknown): string => String(name).replace(/^0+(?=\d+$)/, '');

  function selectionOf({ node_type: type, value, extra_data: sphere, children }: Node): Selection {
    if (type === STRUCTURE) return value;
    if (type !== SPHERE) return { [value.toLowerCase()]: children.map(selectionOf) } as Selection;
    const [, space = 0, radius = 0, ...centre] = (rows(
      'SELECT subject, roi_coords, radius, ctr_x, ctr_y, ctr_z FROM geom_spheres JOIN geom_rois ON roi_id = sphere_id WHERE sphere_id = ?',
      sphere,
    ).find(([owner]) => plain(owner) === plain(subject)) ?? []) as number[];
    if (centre.length === 0) throw new Error(`The sphere ${sphere} is not placed for ${subject}`);
    return { centre, radius, space: SPACES[space] ?? String(space) };
  }

  try {
    const [[type, data] = []] = rows(
      'SELECT bundle_type, bundle_data FROM fiber_bundles WHERE bundle_id = ?',
      id,
    );
    if (type === undefined) return undefined;
    const bytes = Buffer.from(data as string);
    if (type === NAMED) return { tract: bytes.toString() };
    if (type === TREE) return selectionOf(new Parser().parse(bytes));
    if (type === ALL_WAYPOINTS) return { and: new Parser().parse(bytes) };
    if (type === ANY_WAYPOINT) return { or: new Parser().parse(bytes) };
    throw new Error(`The stored tract ${id} is of the type ${type}, which is not read`);
  } finally {
    database.close();
  }
}
