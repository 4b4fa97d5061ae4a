// What the name of a file in a BIDS folder says, and which files apply to which.
import { choose } from 'muxline/data';

/** The entities that can be asked for, by their keys in a name. */
const ENTITY_OF_KEY = new Map(
  Object.entries({
    sub: 'subject',
    ses: 'session',
    acq: 'acquisition',
    ce: 'ceagent',
    trc: 'tracer',
    stain: 'staining',
    nuc: 'nucleus',
    voi: 'volume',
    rec: 'reconstruction',
    dir: 'direction',
    mod: 'modality',
  }),
);
const UNSHORTENED =
  'task run echo flip inv mt part chunk sample tracksys proc recording res den label hemi from to desc seg atlas cohort scale mode';

export const ENTITIES = [...ENTITY_OF_KEY.values(), ...UNSHORTENED.split(' ')].filter(
  (each) => each !== 'subject',
);

/** The option that the entity `space` becomes, since `space` itself would get a default. */
export const SPACE = 'in_space';

export const entityOf = (key: string): string => ENTITY_OF_KEY.get(key) ?? key;

export interface BidsFile {
  /** From the data root, with `/` between its parts. */
  path: string;
  /** The folder that it lies in, such as `anat`, unless that is a subject's or a session's own. */
  datatype?: string;
  suffix: string;
  extension: string;
  entities: Record<string, string>;
}

/** Undefined for a name that is not of BIDS's form. */
export function parseName(parts: string[]): BidsFile | undefined {
  const [, pairs = '', suffix, extension] =
    /^((?:[a-z]+-[a-zA-Z\d+]+_)*)([a-zA-Z\d]+)(\..+)$/.exec(parts.at(-1) ?? '') ?? [];
  if (!suffix || !extension) return undefined;
  const entities = Object.fromEntries(
    Array.from(pairs.matchAll(/([a-z]+)-([^_]+)/g), ([, key = '', value = '']) => [
      entityOf(key),
      value,
    ]),
  );
  const folder = parts.at(-2);
  return {
    path: parts.join('/'),
    datatype: folder?.includes('-') ? undefined : folder,
    suffix,
    extension,
    entities,
  };
}

function valueIn(file: BidsFile, field: string): string {
  return (field === 'datatype' || field === 'extension' ? file[field] : file.entities[field]) ?? '';
}

/** `ses-01` is the session `01`, and `1` finds it too. */
export function narrowed(
  files: BidsFile[],
  options: Readonly<Record<string, unknown>>,
  lenient = false,
): BidsFile[] {
  const native = /^native$/i.test(String(options[SPACE]));
  const wanted: typeof options = { ...options, space: native ? undefined : options[SPACE] };
  let left = native ? files.filter(({ entities }) => !entities.space) : files;
  for (const field of [...ENTITIES, 'space', 'datatype', 'extension']) {
    if (wanted[field] === undefined) continue;
    const given = String(wanted[field]).replace(
      field === 'extension' ? /^\.?/ : /^[a-z]+-/,
      field === 'extension' ? '.' : '',
    );
    const known = [...new Set(left.map((file) => valueIn(file, field)))].filter(Boolean);
    try {
      const value = choose(field, given, known);
      left = left.filter((file) => valueIn(file, field) === value);
    } catch (error) {
      if (lenient) return [];
      throw error;
    }
  }
  return left;
}

/** Where they differ in an entity, a file without it is meant. If all have it, the caller must say which. */
export function theOne(files: BidsFile[]): BidsFile {
  let left = files;
  const others = files.flatMap(({ entities }) => Object.keys(entities));
  for (const field of new Set([...others, 'datatype', 'extension'])) {
    const known = [...new Set(left.map((file) => valueIn(file, field)))];
    const value = known.includes('') ? '' : choose(field, undefined, known);
    left = left.filter((file) => valueIn(file, field) === value);
  }
  return left[0] as BidsFile;
}

/** Those that `file` inherits: in its folder or above, with no entity that it lacks. The nearest comes last. */
export function inheritedBy(
  file: BidsFile,
  all: BidsFile[],
  suffix: string,
  extension: string,
): BidsFile[] {
  const folderOf = ({ path }: BidsFile): string => path.replace(/[^/]*$/, '');
  const plain = (value = ''): string => value.replace(/^0+(?=\d+$)/, '');
  const size = ({ entities }: BidsFile): number => Object.keys(entities).length;
  return all
    .filter(
      (other) =>
        other.suffix === suffix &&
        other.extension === extension &&
        file.path.startsWith(folderOf(other)) &&
        Object.entries(other.entities).every(
          ([key, value]) => plain(file.entities[key]) === plain(value),
        ),
    )
    .sort((a, b) => folderOf(a).length - folderOf(b).length || size(a) - size(b));
}
