// Finds a subject's files, wherever its layout has them.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Kind, MuxlineError, type Query } from 'muxline/data';
import type { ColourEntry } from './formats/surfaces.js';
import { type Paths, type Place, templatesOf } from './layouts.js';
import { run } from './pool.js';

export const FMRI = 'fmri-';

type Bindings = Record<string, string>;
export type Source = Query['source'];
export type Kinds = Record<string, Kind>;

export function installedColours(): string | undefined {
  const path = join(process.env.FREESURFER_HOME ?? '', 'FreeSurferColorLUT.txt');
  return process.env.FREESURFER_HOME && existsSync(path) ? path : undefined;
}

/** A file that is looked for and is missing counts as a source too, so an item is made anew when it appears. */
export async function optional(
  source: Source,
  place: Place,
  bindings?: Bindings,
): Promise<string | undefined> {
  for (const template of templatesOf(place)) {
    try {
      return await source(template, bindings);
    } catch (error) {
      if ((error as MuxlineError).code !== 'NOT_FOUND') throw error;
    }
  }
  return undefined;
}

export async function required(source: Source, place: Place, bindings?: Bindings): Promise<string> {
  const [first] = templatesOf(place);
  if (first === undefined)
    throw new MuxlineError('NOT_FOUND', "This project's layout has no place for that");
  return (await optional(source, place, bindings)) ?? source(first, bindings);
}

export class Project {
  constructor(
    readonly paths: Paths,
    private readonly matchOne: (
      template: string,
      placeholder: string,
      known: Bindings,
    ) => Promise<string[]>,
    /** As `query.source`, for a path that no item is made from. */
    readonly look: (subject: string) => Source,
  ) {}

  async match(place: Place, placeholder: string, known: Bindings): Promise<string[]> {
    const found = templatesOf(place).map((template) => this.matchOne(template, placeholder, known));
    return [...new Set((await Promise.all(found)).flat())];
  }

  async has(subject: string, ...places: Place[]): Promise<boolean> {
    return (await this.match(places.flatMap(templatesOf), 'subject', { subject })).length > 0;
  }

  readonly spaces = async (subject: string): Promise<string[]> => {
    const { talairach, diffToSubject, FA, bundle, mergedBundles, dartel, fmriWarp } = this.paths;
    const spaces = ['subject', 'native'];
    if (await this.has(subject, talairach)) spaces.push('talairach');
    if (await this.has(subject, diffToSubject, FA, bundle, mergedBundles)) spaces.push('diff');
    if (await this.has(subject, dartel)) spaces.push('dartel');
    const paradigms = await this.match(fmriWarp, 'paradigm', { subject });
    return [...spaces, ...paradigms.map((paradigm) => FMRI + paradigm)];
  };

  async coloursIfAny(source: Source): Promise<ColourEntry[] | undefined> {
    const path = (await optional(source, this.paths.colours)) ?? installedColours();
    return path === undefined ? undefined : run('colours', path);
  }

  async colours(source: Source): Promise<ColourEntry[]> {
    const table = await this.coloursIfAny(source);
    if (table) return table;
    const [place = 'FreeSurferColorLUT.txt'] = templatesOf(this.paths.colours);
    const why = `There is no colour table. Put ${place} in the data root, or give the hub FREESURFER_HOME`;
    throw new MuxlineError('NOT_FOUND', why);
  }

  /** The label map that has a structure. */
  labelMapOf(source: Source, name: string): Promise<string> {
    return required(
      source,
      /^wm[-_][lr]h[-_]|UnsegmentedWhiteMatter$/i.test(name) ? this.paths.WMPARC : this.paths.APARC,
    );
  }
}
