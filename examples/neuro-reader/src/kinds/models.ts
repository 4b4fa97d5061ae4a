// The brain's structures, and FreeSurfer's figures for them.
import { MuxlineError, type Query } from 'muxline/data';
import { readStats } from '../formats/text.js';
import { run } from '../pool.js';
import { type Kinds, optional, type Project, required, type Source } from '../project.js';
import { stepsOf } from '../routes.js';
import { invalid, isOn, shapeAsAsked } from './options.js';

interface Structure {
  name: string;
  volume: number;
  label?: number;
}

/** Each table of volumes, and what its names lack of the colour table's. */
const PREFIX_OF_TABLE = { aseg: '', wmparc: '', 'lh.aparc': 'ctx-lh-', 'rh.aparc': 'ctx-rh-' };

/** FreeSurfer 7 dropped the "-Proper" of the thalamus. */
const plain = (name: string): string => name.toLowerCase().replace(/-proper$/, '');

export function entryOf<Entry extends { name: string }>(
  entries: Entry[],
  name: string,
): Entry | undefined {
  return (
    entries.find((each) => each.name === name) ??
    entries.find((each) => plain(each.name) === plain(name))
  );
}

export function modelKinds(project: Project): Kinds {
  const { paths } = project;

  async function structures(source: Source): Promise<Structure[]> {
    const all: Structure[] = [];
    for (const [name, prefix] of Object.entries(PREFIX_OF_TABLE)) {
      const path = await optional(source, paths.stats, { name });
      for (const { StructName, SegId, Volume_mm3, GrayVol } of path ? readStats(path).rows : []) {
        const [volume, label] = [
          Volume_mm3 ?? GrayVol,
          typeof SegId === 'number' ? SegId : undefined,
        ];
        if (typeof volume === 'number') all.push({ name: prefix + StructName, volume, label });
      }
    }
    return all;
  }

  async function model({ name, space, options, source }: Query): Promise<unknown> {
    const measured = entryOf(await structures(source), name);
    if (measured && isOn(options.volume)) return measured.volume;
    const entry = entryOf((await project.coloursIfAny(source)) ?? [], name);
    const [label, color] = [measured?.label ?? entry?.label, entry?.color];
    const known = async <Value>(value: Value | undefined): Promise<Value> => {
      if (value !== undefined) return value;
      await project.colours(source);
      throw new MuxlineError('NOT_FOUND', `The colour table has no ${name}`);
    };
    if (isOn(options.color)) return known(color);
    if (isOn(options.label)) return known(label);
    const steps = await stepsOf(paths, source, 'subject', space);
    const { volume = measured?.volume, ...mesh } = paths.model
      ? await run('model', await required(source, paths.model), steps, !measured)
      : {
          ...(await run(
            'structure',
            await project.labelMapOf(source, name),
            await known(label),
            steps,
          )),
          volume: undefined,
        };
    if (mesh.triangles.length === 0 && !paths.model)
      throw new MuxlineError('NOT_FOUND', `The label map has no voxel of ${name}`);
    if (!isOn(options.volume)) return shapeAsAsked({ ...mesh, label, color, volume }, options);
    if (volume !== undefined) return volume;
    throw invalid(`${name} has no volume: no stats file lists it, and its mesh is not closed`);
  }

  return {
    model: {
      spaces: project.spaces,
      persist: true,
      options: ['color', 'label', 'volume', 'normals', 'format'],
      index: async (subject) =>
        paths.model
          ? project.match(paths.model, 'name', { subject })
          : (await structures(project.look(subject))).map(({ name }) => name),
      load: model,
    },
    stats: {
      index: (subject) => project.match(paths.stats, 'name', { subject }),
      load: async ({ source }) => readStats(await required(source, paths.stats)),
    },
  };
}
