// Images, label maps, and SPM's results.
import { choose, type Query } from 'muxline/data';
import { templatesOf } from '../layouts.js';
import { run } from '../pool.js';
import { FMRI, type Kinds, optional, type Project, required } from '../project.js';
import { routeOf } from '../routes.js';
import type { Volume } from '../tasks.js';
import { imageAsAsked, interpolationIn, isOn } from './options.js';

const OWN_SPACE = {
  MRI: 'subject',
  FA: 'diff',
  MD: 'diff',
  DTI: 'diff',
  APARC: 'subject',
  WMPARC: 'subject',
};
type Named = keyof typeof OWN_SPACE;
/** Those of FreeSurfer's volumes whose values are labels, which must never be mixed. */
const LABEL_MAP = /seg|parc|ribbon|labels|nuclei|subunits|entowm|sclimbic|^filled/i;
const OPTIONS = ['interpolation', 'format', 'lut'];

export async function imageNames(
  project: Project,
  subject: string,
  labels = false,
): Promise<string[]> {
  const { paths } = project;
  const named: Named[] = labels ? ['APARC', 'WMPARC'] : ['MRI', 'FA', 'MD'];
  const listed = named.filter((name) => !paths.volumes || OWN_SPACE[name] === 'diff');
  const there = await Promise.all(listed.map((name) => project.has(subject, paths[name])));
  const volumes = (await project.match(paths.volumes, 'name', { subject })).sort(
    new Intl.Collator('en').compare,
  );
  return [
    ...listed.filter((_, at) => there[at]),
    ...volumes.filter((name) => !labels || LABEL_MAP.test(name)),
  ];
}

/** An image's file and its own space. */
export async function imageFile({ paths }: Project, { source }: Query, name: string) {
  const named = Object.hasOwn(OWN_SPACE, name) ? (name as Named) : undefined;
  const path = await required(source, named ? paths[named] : paths.volumes, { name });
  return { path, own: named ? OWN_SPACE[named] : 'subject', labels: LABEL_MAP.test(name) };
}

export async function placedImage(
  { paths }: Project,
  query: Query,
  volume: Volume,
  own: string,
  labels = false,
) {
  const how = interpolationIn(query.options, labels ? 'nearest' : 'linear');
  const route = await routeOf(
    paths,
    query.source,
    own,
    isOn(query.options.lut) ? own : query.space,
  );
  return imageAsAsked(await run('image', volume, route, how), query.options, how);
}

export function imageKinds(project: Project): Kinds {
  const { paths, spaces } = project;
  const imaged = { spaces, persist: true, options: OPTIONS };

  async function named(query: Query, name = query.name): Promise<unknown> {
    const { path, own, labels } = await imageFile(project, query, name);
    if (labels && isOn(query.options.lut)) return project.colours(query.source);
    return placedImage(project, query, { path }, own, labels);
  }

  async function fmri(query: Query): Promise<unknown> {
    const { subject, name: paradigm, options, source } = query;
    if (isOn(options.SPM) || isOn(options.contrasts_dict)) {
      const design = await run('design', await required(source, paths.design, { paradigm }));
      if (isOn(options.SPM)) return design;
      return Object.fromEntries(design.contrasts.map(({ number, name }) => [number, name]));
    }
    const known = await project.match(paths.fmri, 'contrast', { subject, paradigm });
    const which = { paradigm, contrast: choose('contrast', options.contrast ?? 1, known) };
    const pairs = templatesOf(paths.fmri).filter((template) => template.endsWith('.hdr'));
    const header = await optional(source, pairs, which);
    const voxels = pairs.map((template) => template.replace(/hdr$/, 'img'));
    const volume = header
      ? { path: header, dataPath: await required(source, voxels, which) }
      : { path: await required(source, paths.fmri, which) };
    return placedImage(project, query, volume, FMRI + paradigm);
  }

  return {
    image: {
      ...imaged,
      index: (subject) => imageNames(project, subject),
      load: (query) => named(query),
    },
    ...(paths.DTI && { dti: { ...imaged, load: (query) => named(query, 'DTI') } }),
    label: {
      ...imaged,
      options: ['format'],
      index: (subject) => imageNames(project, subject, true),
      load: async (query) => {
        const item = await named(query);
        if (item instanceof Uint8Array) return item;
        return { ...(item as object), table: (await project.coloursIfAny(query.source)) ?? [] };
      },
    },
    ...(paths.fmri && {
      fmri: {
        ...imaged,
        options: [...OPTIONS, 'contrast', 'contrasts_dict', 'SPM'],
        index: (subject) =>
          project.match([paths.fmri, paths.design].flatMap(templatesOf), 'paradigm', { subject }),
        load: fmri,
      },
    }),
    ...(paths.bold && {
      bold: {
        ...imaged,
        index: (subject) => project.match(paths.bold, 'paradigm', { subject }),
        load: async (query) => {
          const path = await required(query.source, paths.bold, { paradigm: query.name });
          return placedImage(project, query, { path }, FMRI + query.name);
        },
      },
    }),
    colors: { shared: true, load: ({ source }) => project.colours(source) },
  };
}
