// FreeSurfer's cortical surfaces, and what lies on them.
import { open } from 'node:fs/promises';
import { choose, type Query } from 'muxline/data';
import { SCALARS_MAGIC, type Scalars, SURFACE_MAGIC } from '../formats/surfaces.js';
import { run } from '../pool.js';
import { type Kinds, optional, type Project, required } from '../project.js';
import { stepsOf } from '../routes.js';
import { invalid, isOn, shapeAsAsked } from './options.js';

function hemisphereIn({ hemi = 'lh' }: Query['options']): string {
  return choose('hemi', /^[lr]$/i.test(String(hemi)) ? `${hemi}h` : hemi, ['lh', 'rh']);
}

export function surfaceKinds(project: Project): Kinds {
  const { paths } = project;

  /** Surfaces and scalars are named alike, and are told apart by their first bytes. */
  async function filesOf(
    subject: string,
    options: Query['options'],
    magic: number,
  ): Promise<string[]> {
    const hemi = hemisphereIn(options);
    const names = [];
    for (const name of await project.match(paths.surface, 'name', { subject, hemi })) {
      const file = await open(await required(project.look(subject), paths.surface, { hemi, name }));
      const { buffer } = await file.read(Buffer.alloc(3)).finally(() => file.close());
      if (buffer.readUIntBE(0, 3) === magic) names.push(name);
    }
    return names;
  }

  async function surface({ subject, name, space, options, source, get }: Query): Promise<unknown> {
    const hemi = hemisphereIn(options);
    const steps = space === 'native' ? undefined : await stepsOf(paths, source, 'subject', space);
    const volume = paths.volumes ? await optional(source, paths.MRI) : undefined;
    const mesh = await run(
      'surface',
      await required(source, paths.surface, { hemi }),
      steps,
      volume,
    );
    if (options.scalars === undefined) return shapeAsAsked(mesh, options);
    const scalars = await get<Scalars>('surface_scalar', subject, {
      hemi,
      name: String(options.scalars),
    });
    const [values, vertices] = [scalars.values.length, mesh.points.length / 3];
    if (values !== vertices)
      throw invalid(
        `${hemi}.${options.scalars} has ${values} values, and ${hemi}.${name} has ${vertices} vertices`,
      );
    return shapeAsAsked({ ...mesh, scalars }, options);
  }

  async function scalars({ options, source }: Query): Promise<unknown> {
    const hemi = hemisphereIn(options);
    const annotation = await optional(source, paths.annotation, { hemi });
    const item = await run(
      'scalars',
      annotation ?? (await required(source, paths.surface, { hemi })),
      !!annotation,
    );
    return isOn(options.lut) ? (item.table ?? run('scale', item.values)) : item;
  }

  return {
    surface: {
      spaces: project.spaces,
      persist: true,
      options: ['hemi', 'scalars', 'normals', 'format'],
      index: (subject, options) => filesOf(subject, options, SURFACE_MAGIC),
      load: surface,
    },
    surface_scalar: {
      options: ['hemi', 'lut'],
      index: async (subject, options) => [
        ...(await filesOf(subject, options, SCALARS_MAGIC)),
        ...(await project.match(paths.annotation, 'name', {
          subject,
          hemi: hemisphereIn(options),
        })),
      ],
      load: scalars,
    },
  };
}
