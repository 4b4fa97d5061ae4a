// Tracula's bundles, from their probability maps.
import { choose, type Kind, MuxlineError, type Query } from 'muxline/data';
import { templatesOf } from '../layouts.js';
import { run } from '../pool.js';
import { optional, type Project, required } from '../project.js';
import { stepsOf } from '../routes.js';
import type { Volume } from '../tasks.js';
import { placedImage } from './images.js';
import { invalid, isOn, shapeAsAsked } from './options.js';

const IN_EACH_HEMISPHERE = Object.entries({
  atr: 'AntThalRadiation',
  cab: 'CingulumAngBundle',
  ccg: 'CingulumCingGyrus',
  cst: 'CorticospinalTract',
  ilf: 'InfLongFas',
  slfp: 'SupLongFasParietal',
  slft: 'SupLongFasTemporal',
  unc: 'UncinateFas',
});

/** The colour table's long names by the folders' short ones, in the order of the merged file. */
const LONG_NAMES = new Map([
  ['fmajor', 'CC-ForcepsMajor'],
  ['fminor', 'CC-ForcepsMinor'],
  ...['L', 'R'].flatMap((side) =>
    IN_EACH_HEMISPHERE.map(
      ([short, long]) => [`${side.toLowerCase()}h.${short}`, side + long] as const,
    ),
  ),
]);

/** A folder's name may also say which way the bundle runs. */
export function bundleName(given: string): string {
  const short = given.replace(/_(AS|PP)$/, '');
  return LONG_NAMES.get(short.toLowerCase()) ?? short;
}

export function traculaKind(project: Project): Kind {
  const { paths } = project;
  const merged = [...LONG_NAMES.values()];

  async function mapOf({ subject, name: wanted, options, source, get }: Query): Promise<Volume> {
    // A bundle's new folder changes the one above it.
    await optional(
      source,
      templatesOf(paths.bundle).map((each) => each.replace(/\/[^/]*\{name\}.*/, '')),
    );
    const folders = await project.match(paths.bundle, 'name', { subject });
    const name = folders.find((each) => bundleName(each) === wanted);
    if (name === undefined) {
      // What is made from a list is not cached, so a bundle's own map is used as soon as it is there.
      await get('kinds');
      const frame = { index: merged.indexOf(wanted), frames: merged.length };
      return { path: await required(source, paths.mergedBundles), frame };
    }
    const method = choose(
      'method',
      options.method,
      await project.match(paths.bundle, 'method', { subject, name }),
    );
    return { path: await required(source, paths.bundle, { name, method }) };
  }

  async function load(query: Query): Promise<unknown> {
    const { name, space, options, source } = query;
    const asked = isOn(options.color);
    const table = await (asked ? project.colours(source) : project.coloursIfAny(source));
    const color = table?.find((entry) => bundleName(entry.name) === name)?.color;
    if (asked && !color) throw new MuxlineError('NOT_FOUND', `The colour table has no ${name}`);
    if (asked) return color;
    if (isOn(options.map)) return placedImage(project, query, await mapOf(query), 'diff');
    const { contour = 0.2 } = options;
    if (typeof contour !== 'number' || !(contour > 0 && contour <= 1))
      throw invalid("contour must be a share of the map's maximum: more than 0, and at most 1");
    const mesh = await run(
      'bundle',
      await mapOf(query),
      contour,
      await stepsOf(paths, source, 'diff', space),
    );
    return shapeAsAsked({ ...mesh, color }, options);
  }

  return {
    spaces: project.spaces,
    persist: true,
    options: ['contour', 'map', 'color', 'method', 'normals', 'interpolation', 'format'],
    index: async (subject) => {
      const own = (await project.match(paths.bundle, 'name', { subject })).map(bundleName);
      return [
        ...new Set([...((await project.has(subject, paths.mergedBundles)) ? merged : []), ...own]),
      ];
    },
    load,
  };
}
