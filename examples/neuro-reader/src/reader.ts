import { existsSync, statSync } from 'node:fs';
import { join, relative } from 'node:path';
import {
  BaseReader,
  choose,
  type DataRequest,
  type Kind,
  MuxlineError,
  openReader,
  type Query,
} from 'muxline/data';
import type { Selection } from './geometry/fibers.js';
import type { Image, Interpolation } from './geometry/sampling.js';
import { fiberKind, TRACTS } from './kinds/fibers.js';
import { imageKinds } from './kinds/images.js';
import { modelKinds } from './kinds/models.js';
import { invalid } from './kinds/options.js';
import { surfaceKinds } from './kinds/surfaces.js';
import { traculaKind } from './kinds/tracula.js';
import { BY_SUBJECT, type Paths } from './layouts.js';
import { run } from './pool.js';
import { installedColours, Project, type Source } from './project.js';
import { routeOf, stepsOf } from './routes.js';
import { fromBraviz } from './spelling.js';

export type { Image, Paths, Selection };

/** Raise it when an item comes out otherwise than before. */
const VERSION = 2;
const DATABASE = 'braviz_data/tabular_data.sqlite';

export default class NeuroReader extends BaseReader {
  /** For a subclass to override: where the project keeps each thing. */
  protected readonly paths: Paths = BY_SUBJECT;
  /** For a subclass to override: the tracts that `fibers` offers by name. */
  protected readonly tracts: Record<string, Selection> = TRACTS;

  /** Takes x, y and z for each point. */
  async transformPoints(
    points: ArrayLike<number>,
    subject: string | number,
    from: string,
    to: string,
  ): Promise<Float32Array> {
    const { source, spaces } = await this.#between(subject, from, to);
    return run('movePoints', points, await stepsOf(this.paths, source, ...spaces));
  }

  async moveImage(
    image: Image,
    subject: string | number,
    from: string,
    to: string,
    interpolation: Interpolation = 'linear',
  ): Promise<Image> {
    const { source, spaces } = await this.#between(subject, from, to);
    return run('moveImage', image, await routeOf(this.paths, source, ...spaces), interpolation);
  }

  protected override findSubjects(): Promise<string[]> {
    return this.#project.match(this.paths.subjects, 'subject', {});
  }

  /** A stored tract is spelled out, so that no cache serves it once its definition has changed. */
  protected override async respell(given: DataRequest): Promise<DataRequest> {
    const request = fromBraviz(given);
    const { 'db-id': id, ...options } = request.options;
    if (request.kind !== 'fibers' || id === undefined) return request;
    const stored = await this.#storedTract(
      id,
      choose('subject', request.subject, await this.ids()),
    );
    return {
      ...request,
      options: { ...options, select: { and: [stored, options.select ?? []].flat() } },
    };
  }

  protected override defineKinds(): Record<string, Kind> {
    const project = this.#project;
    const kinds: Record<string, Kind> = {
      ...imageKinds(project),
      ...surfaceKinds(project),
      ...modelKinds(project),
      ...(this.paths.fibers && { fibers: fiberKind(project, this.tracts) }),
      tracula: traculaKind(project),
      points: {
        spaces: project.spaces,
        options: ['points', 'from'],
        load: (query) => this.#points(query),
      },
    };
    // The installation's colour table lies outside the data root, where no cache sees it change.
    const colours = installedColours();
    const version = VERSION + (colours ? statSync(colours).mtimeMs : 0);
    return Object.fromEntries(
      Object.entries(kinds).map(([name, kind]) => [name, { ...kind, version }]),
    );
  }

  get #project(): Project {
    return new Project(
      this.paths,
      (...what) => this.match(...what),
      (subject) => this.#look(subject),
    );
  }

  #look(subject: string): Source {
    return async (template, bindings) => {
      const path = await this.dataPath(template, { subject, ...bindings });
      if (existsSync(path)) return path;
      throw new MuxlineError(
        'NOT_FOUND',
        `The project has no file ${relative(this.dataRoot, path)}`,
      );
    };
  }

  async #between(given: string | number, from: string, to: string) {
    const subject = choose('subject', given, await this.ids());
    const known = await this.#project.spaces(subject);
    return {
      source: this.#look(subject),
      spaces: [choose('space', from, known), choose('space', to, known)] as const,
    };
  }

  async #storedTract(id: unknown, subject: string): Promise<Selection> {
    if (!/^\d+$/.test(String(id))) throw invalid('db-id must be a whole number');
    const path = [this.dynamicRoot ?? [], this.dataRoot]
      .flat()
      .map((root) => join(root, DATABASE))
      .find(existsSync);
    if (!path)
      throw new MuxlineError(
        'NOT_FOUND',
        `Neither the dynamic root nor the data root has ${DATABASE}`,
      );
    const tract = await run('storedTract', path, Number(id), subject);
    if (tract === undefined) throw new MuxlineError('NOT_FOUND', `There is no stored tract ${id}`);
    return tract;
  }

  async #points({ subject, space, options, source }: Query): Promise<Float32Array> {
    const points = [options.points].flat(2);
    if (points.length % 3 !== 0 || !points.every((each) => typeof each === 'number'))
      throw invalid('points must be a list of numbers: x, y and z for each');
    const from = choose('space', options.from ?? 'subject', await this.#project.spaces(subject));
    return run('movePoints', points, await stepsOf(this.paths, source, from, space));
  }
}

/** A reader that is set up by the hosts file alone. */
export function autoReader(): Promise<NeuroReader> {
  return openReader('muxline-neuro') as Promise<NeuroReader>;
}
