import { readdir, stat } from 'node:fs/promises';
import {
  BaseReader,
  type DataRequest,
  type Kind,
  MuxlineError,
  openReader,
  type Query,
} from 'muxline/data';
import {
  type BidsFile,
  ENTITIES,
  entityOf,
  inheritedBy,
  narrowed,
  parseName,
  SPACE,
  theOne,
} from './formats/bids-names.js';
import { linesOf, readTsv, textOf } from './formats/text.js';
import { imageAsAsked, interpolationIn } from './kinds/options.js';
import { run } from './pool.js';
import type { Source } from './project.js';

const OPTIONS = [...ENTITIES, 'datatype', 'extension', SPACE];
const isImage = ({ extension }: BidsFile): boolean => /^\.nii(\.gz)?$/.test(extension);
const isData = ({ extension }: BidsFile): boolean =>
  !/^\.(json|bval|bvec)$|\.bak$|~$/.test(extension);

/** A path as a template and its bindings, so that no name is taken for a placeholder. */
function placeOf(path: string): Parameters<Source> {
  const parts = path.split('/').filter(Boolean);
  return [parts.map((_, at) => `{${at}}`).join('/') || '.', Object.fromEntries(parts.entries())];
}

function readJson(path: string, name: string): object {
  try {
    const value: unknown = JSON.parse(textOf(path));
    if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value;
    throw new Error('it is not an object');
  } catch (error) {
    throw new Error(`${name} cannot be read as JSON: ${(error as Error).message}`);
  }
}

/** A subject's files, and those at the top. With `query.source`, a new file in any of the folders counts as a change. */
async function filesIn(
  source: Source,
  subject: string,
  folder: string[] = [],
): Promise<BidsFile[]> {
  const files: BidsFile[] = [];
  const path = await source(...placeOf(folder.join('/')));
  if (!(await stat(path)).isDirectory()) return files;
  const entries = await readdir(path, { withFileTypes: true });
  for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const parts = [...folder, entry.name];
    const above = folder.at(-1);
    const leads = above
      ? /^(sub|ses)-/.test(above) && /^(ses-[^.]+|[a-z]+)$/.test(entry.name)
      : entry.name === `sub-${subject}`;
    if (leads && !entry.isFile() && parts.length <= 3)
      files.push(...(await filesIn(source, subject, parts)));
    else files.push(...[parseName(parts) ?? []].flat());
  }
  return files;
}

/** A file that is misnamed or misfiled is nobody's. */
const ownOf = (files: BidsFile[], subject: string): BidsFile[] =>
  files.filter(({ path, entities }) => path.includes('/') && entities.subject === subject);

/** The file that a query means, and what it inherits. */
async function find({ subject, name, options, source }: Query, fits: (file: BidsFile) => boolean) {
  const all = await filesIn(source, subject);
  const named = ownOf(all, subject).filter((each) => each.suffix === name && fits(each));
  const found = narrowed(named, options);
  const file = theOne(found.some(isData) ? found.filter(isData) : found);
  const inherited = (suffix: string, extension: string): BidsFile[] =>
    inheritedBy(file, all, suffix, extension);
  const nearest = async (suffix: string, extension: string): Promise<string | undefined> => {
    const last = inherited(suffix, extension).at(-1);
    return last && source(...placeOf(last.path));
  };
  const metadata = async (): Promise<object> => {
    let merged = {};
    for (const { path } of inherited(file.suffix, '.json'))
      merged = { ...merged, ...readJson(await source(...placeOf(path)), path) };
    return merged;
  };
  return { file, nearest, metadata };
}

async function loadImage(query: Query): Promise<unknown> {
  const { file, nearest, metadata } = await find(query, isImage);
  const how = interpolationIn(
    query.options,
    /^(dseg|mask)$/.test(file.suffix) ? 'nearest' : 'linear',
  );
  const path = await query.source(...placeOf(file.path));
  const image = await run('image', { path }, { there: [], back: [] }, how);
  const item = await imageAsAsked(image, query.options, how);
  if (item !== image) return item;
  const rowsIn = async (extension: string): Promise<number[][] | undefined> => {
    const table = await nearest(file.suffix, extension);
    const rows =
      table === undefined ? undefined : linesOf(table).map((line) => line.split(/\s+/).map(Number));
    if (rows?.flat().every(Number.isFinite) !== false) return rows;
    throw new Error(`The ${extension} file of ${file.path} holds more than numbers`);
  };
  const [bvals, bvecs] = [(await rowsIn('.bval'))?.flat(), await rowsIn('.bvec')];
  const volumes = image.dims[3] ?? 1;
  const wrong = [bvals ?? [], ...(bvecs ?? [])].find(
    ({ length }) => length > 0 && length !== volumes,
  );
  if (wrong)
    throw new Error(
      `${file.path} has ${volumes} volumes, and its gradients are for ${wrong.length}`,
    );
  return {
    ...image,
    path: file.path,
    metadata: await metadata(),
    ...(bvals && { bvals }),
    ...(bvecs && { bvecs }),
  };
}

/** Serves a BIDS folder, or one of its derivatives. An item's name is its file's suffix, such as `T1w`. */
export default class BidsReader extends BaseReader {
  protected override findSubjects(): Promise<string[]> {
    return this.match('sub-{subject}/', 'subject');
  }

  /** Takes `sub-01` for `01`, and entities as a file's name has them, such as `ses`. */
  protected override respell({ kind, subject, options }: DataRequest): DataRequest {
    return {
      kind,
      subject: typeof subject === 'string' ? subject.replace(/^\s*sub-/, '') : subject,
      options: Object.fromEntries(
        Object.entries(options).map(([key, value]) => [
          key === 'space' ? SPACE : entityOf(key),
          value,
        ]),
      ),
    };
  }

  protected override defineKinds(): Record<string, Kind> {
    const own = async (subject: string): Promise<BidsFile[]> =>
      ownOf(await filesIn((...place) => this.dataPath(...place), subject), subject);
    const of = (fits: (file: BidsFile) => boolean): Omit<Kind, 'load'> => ({
      options: OPTIONS,
      index: async (subject, options) => [
        ...new Set(
          narrowed((await own(subject)).filter(fits), options).map(({ suffix }) => suffix),
        ),
      ],
    });
    const isRun = (file: BidsFile): boolean =>
      isData(file) &&
      file.extension !== '.tsv' &&
      !/^(sbref|physio|stim)$/.test(file.suffix) &&
      'task' in file.entities;
    return {
      image: {
        ...of(isImage),
        options: [...OPTIONS, 'format', 'lut', 'interpolation'],
        load: loadImage,
      },
      sidecar: { ...of(isData), load: async (query) => (await find(query, isData)).metadata() },
      events: {
        ...of(isRun),
        load: async (query) => {
          const { file, nearest } = await find(query, isRun);
          const path = await nearest('events', '.tsv');
          if (path) return readTsv(path);
          throw new MuxlineError('NOT_FOUND', `${file.path} has no events`);
        },
      },
      file: {
        ...of(() => true),
        load: async (query) => query.file(...placeOf((await find(query, () => true)).file.path)),
      },
      files: {
        options: OPTIONS,
        load: async ({ subject, options, source }) =>
          narrowed(ownOf(await filesIn(source, subject), subject), options, true),
      },
      participants: {
        shared: true,
        load: async ({ source }) => readTsv(await source('participants.tsv')),
      },
      description: {
        shared: true,
        load: async ({ source }) =>
          readJson(await source('dataset_description.json'), 'dataset_description.json'),
      },
    };
  }
}

/** A reader that is set up by the hosts file alone. */
export function autoReader(): Promise<BidsReader> {
  return openReader('muxline-neuro/bids') as Promise<BidsReader>;
}
