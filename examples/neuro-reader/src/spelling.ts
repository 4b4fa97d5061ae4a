// Braviz's words for what this reader gives.
import type { DataRequest } from 'muxline/data';
import { ALL } from './kinds/fibers.js';
import { isOn } from './kinds/options.js';
import { bundleName } from './kinds/tracula.js';

const OPTION_OF_ALIAS = new Map([
  ['waypoint', 'waypoints'],
  ['db_id', 'db-id'],
]);

/** Options' names come out in lower case. */
export function fromBraviz({ kind: given, subject, options: all }: DataRequest): DataRequest {
  const kind = given.trim().toLowerCase();
  const options: DataRequest['options'] = Object.fromEntries(
    Object.entries(all)
      .filter(([, value]) => value !== undefined && value !== null)
      .map(([key, value]) => [OPTION_OF_ALIAS.get(key.toLowerCase()) ?? key.toLowerCase(), value]),
  );
  if (typeof options.space === 'string')
    options.space = options.space.replace(/^world$/i, 'subject').replace(/^func-/i, 'fmri-');
  const as = (other: string, defaults = {}): DataRequest => ({
    kind: other,
    subject,
    options: { ...defaults, ...options },
  });
  if (/^(label|aparc|wmparc)$/.test(kind) && isOn(options.lut))
    return { kind: 'colors', options: {} };
  if (/^(aparc|wmparc)$/.test(kind)) return as('label', { name: kind });
  if (/^(mri|fa|md)$/.test(kind)) return as('image', { name: kind });
  if (kind === 'surf') return as('surface', { normals: true });
  if (kind === 'fibers') return as(kind, { name: ALL });
  if (kind === 'tracula' && typeof options.name === 'string')
    options.name = bundleName(options.name);
  if (kind !== 'surf_scalar') return as(kind);
  const { scalars, ...others } = options;
  return { kind: 'surface_scalar', subject, options: { name: scalars as string, ...others } };
}
