// A tractography's fibers, and the tracts that are picked from them.
import { choose, type Kind, type Query } from 'muxline/data';
import type { ColourEntry } from '../formats/surfaces.js';
import { scaleOf } from '../geometry/colours.js';
import type { Measure, Selection, Test } from '../geometry/fibers.js';
import { run } from '../pool.js';
import { type Project, required } from '../project.js';
import { stepsOf } from '../routes.js';
import { imageFile, imageNames } from './images.js';
import { entryOf } from './models.js';
import { invalid, isOn, shapeAsAsked } from './options.js';

export const ALL = 'all';
const CALLOSUM = ['Anterior', 'Mid_Anterior', 'Central', 'Mid_Posterior', 'Posterior'].map(
  (part) => `CC_${part}`,
);
const corticospinal = (hemi: string): Selection => ({
  and: [`ctx-${hemi}-precentral`, 'Brain-Stem', { not: CALLOSUM }],
});

export const TRACTS: Record<string, Selection> = {
  corpus_callosum: { or: CALLOSUM },
  cortico_spinal_l: corticospinal('lh'),
  cortico_spinal_r: corticospinal('rh'),
};

const MAX_DEPTH = 32;
const MEASURES = ['fa_p', 'md_p', 'fa_l', 'md_l', 'length', 'aparc', 'wmparc'];

export function fiberKind(project: Project, tracts: Record<string, Selection>): Kind {
  const { paths } = project;

  function testOf({ subject, source }: Query, whole: unknown): Promise<Test> {
    let colours: ColourEntry[] | undefined;
    async function resolve(given: unknown, depth: number): Promise<Test> {
      if (typeof given === 'string' || typeof given === 'number') {
        colours ??= await project.colours(source);
        const names = colours.map(({ name }) => name);
        const { name, label } = (colours.find((entry) => entry.label === given) ??
          entryOf(colours, String(given)) ??
          entryOf(colours, choose('waypoint', given, names))) as ColourEntry;
        const path = await project.labelMapOf(source, name);
        return { path, label, steps: await stepsOf(paths, source, 'diff', 'subject') };
      }
      if (depth > MAX_DEPTH) throw invalid(`A selection may nest ${MAX_DEPTH} levels deep`);
      const { tract, centre, radius, space = 'subject' } = Object(given);
      if (tract !== undefined)
        return resolve(tracts[choose('tract', tract, Object.keys(tracts))], depth + 1);
      if (
        Array.isArray(centre) &&
        centre.length === 3 &&
        [...centre, radius].every(Number.isFinite)
      ) {
        const within = choose('space', space, await project.spaces(subject));
        return { centre, radius, steps: await stepsOf(paths, source, 'diff', within) };
      }
      const [[operation = '', parts] = [], another] = Object.entries(Object(given));
      if (another || !['and', 'or', 'not'].includes(operation) || !Array.isArray(parts))
        throw invalid(
          'A selection is a structure, { centre, radius, space }, { tract }, or a list under and, or, or not',
        );
      const tests = [];
      for (const part of parts) tests.push(await resolve(part, depth + 1));
      return { [operation]: tests } as Test;
    }
    return resolve(whole, 0);
  }

  async function measureOf(query: Query, scalars: string): Promise<Measure> {
    if (scalars === 'length') return scalars;
    const name = MEASURES.includes(scalars) ? scalars.replace(/_.$/, '').toUpperCase() : scalars;
    const { path, own, labels } = await imageFile(project, query, name);
    const steps = await stepsOf(paths, query.source, 'diff', own);
    return { path, steps, how: labels ? 'nearest' : 'linear', mean: scalars.endsWith('_l') };
  }

  async function load(query: Query): Promise<unknown> {
    const { subject, name, space, options, source } = query;
    const known = [...(await imageNames(project, subject)), ...MEASURES];
    const scalars =
      options.scalars === undefined ? undefined : choose('scalars', options.scalars, known);
    const lut = isOn(options.lut);
    if (lut && scalars === undefined) throw invalid('lut needs the option scalars');
    if (lut && scalars?.endsWith('parc')) return project.colours(source);
    if (lut && /^fa(_.)?$/i.test(scalars ?? '')) return scaleOf(0, 1);
    const waypoints = [options.waypoints ?? []].flat();
    const operation = choose('operation', options.operation ?? 'and', ['and', 'or']);
    const selections = [
      name === ALL ? [] : { tract: name },
      waypoints.length === 0 ? [] : { [operation]: waypoints },
      options.select === undefined ? [] : [options.select],
    ];
    const { ids, ...fibers } = await run(
      'fibers',
      await required(source, paths.fibers),
      await stepsOf(paths, source, 'diff', space),
      await testOf(query, { and: selections.flat() }),
      scalars === undefined ? undefined : await measureOf(query, scalars),
      options.color === undefined ? undefined : choose('color', options.color, ['orient', 'rand']),
    );
    if (lut) return run('scale', fibers.scalars ?? fibers.lineScalars ?? []);
    return isOn(options.ids) ? ids : shapeAsAsked(fibers, options);
  }

  return {
    spaces: project.spaces,
    persist: true,
    options: [
      'waypoints',
      'operation',
      'select',
      'db-id',
      'scalars',
      'color',
      'lut',
      'ids',
      'format',
    ],
    index: () => [ALL, ...Object.keys(tracts)],
    load,
  };
}
