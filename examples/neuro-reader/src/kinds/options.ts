// Options that several kinds take.
import { choose, MuxlineError, type Query } from 'muxline/data';
import type { Shape } from '../formats/vtk-output.js';
import type { Mesh } from '../geometry/meshes.js';
import { type Image, INTERPOLATIONS, type Interpolation } from '../geometry/sampling.js';
import { run } from '../pool.js';

type Options = Query['options'];

export const invalid = (why: string): MuxlineError => new MuxlineError('INVALID_ARGUMENT', why);

/** Braviz's programs also say 'T' and 1. */
export function isOn(flag: unknown): boolean {
  return Boolean(flag) && !/^(f|false|no|off|0)$/i.test(String(flag));
}

export function interpolationIn({ interpolation }: Options, otherwise = 'linear'): Interpolation {
  return choose('interpolation', interpolation ?? otherwise, INTERPOLATIONS) as Interpolation;
}

/** `nii` is Braviz's word for the image as an array. */
function wantsVtk({ format }: Options): boolean {
  return choose('format', format ?? 'nii', ['VTK', 'nii']) === 'VTK';
}

export async function imageAsAsked(
  image: Image,
  options: Options,
  how: Interpolation,
): Promise<unknown> {
  if (isOn(options.lut)) return run('scale', image.data);
  return wantsVtk(options) ? run('imageAsVtk', image, how) : image;
}

export async function shapeAsAsked<Item extends Shape>(
  item: Item,
  options: Options,
): Promise<unknown> {
  const shape = isOn(options.normals)
    ? { ...item, normals: await run('normals', item as Mesh) }
    : item;
  return wantsVtk(options) ? run('shapeAsVtk', shape) : shape;
}
