// The design of an fMRI analysis, from its SPM.mat.
import { basename } from 'node:path';
import { type MatValue, readMat } from './matlab.js';

export interface Design {
  /** Seconds between scans. A group's analysis has none. */
  tr?: number;
  /** How many each session has. */
  scans: number[];
  /** Of onsets and durations: `scans` or `secs`. */
  units?: string;
  conditions: { session: number; name: string; onsets: number[]; durations: number[] }[];
  /** Numbered from 1. A T contrast has one row of weights, and an F contrast several. */
  contrasts: { number: number; name: string; stat: string; weights: number[][] }[];
  /** The design matrix, with a column for each of `names`, and scans running fastest. */
  matrix: { names: string[]; dims: number[]; data: Float64Array };
}

type Maybe = MatValue | undefined;

const structs = (value: Maybe): Record<string, Maybe>[] =>
  value && 'structs' in value ? value.structs : [];

function matrixOf(value: Maybe): { dims: number[]; numbers: Float64Array } {
  return value && 'numbers' in value ? value : { dims: [0, 0], numbers: new Float64Array() };
}

const numbers = (value: Maybe): number[] => [...matrixOf(value).numbers];

/** SPM keeps a name as text, or as a cell of texts. */
function texts(value: Maybe): string[] {
  if (value && 'cells' in value) return value.cells.map((cell) => texts(cell)[0] ?? '');
  return value && 'rows' in value ? value.rows : [];
}

export function readDesign(path: string): Design {
  const [spm] = structs(readMat(path).get('SPM'));
  if (!spm) throw new Error(`${basename(path)} has no struct called SPM`);
  const [[xY], [xBF], [xX]] = [structs(spm.xY), structs(spm.xBF), structs(spm.xX)];
  const { dims, numbers: data } = matrixOf(xX?.X);
  return {
    tr: numbers(xY?.RT)[0],
    scans: numbers(spm.nscan),
    units: texts(xBF?.UNITS)[0],
    conditions: structs(spm.Sess).flatMap(({ U }, at) =>
      structs(U).map(({ name, ons, dur }) => {
        const [onsets, durations] = [numbers(ons), numbers(dur)];
        // One duration stands for all.
        const each = durations.length === 1 ? onsets.map(() => durations[0] as number) : durations;
        return { session: at + 1, name: texts(name)[0] ?? '', onsets, durations: each };
      }),
    ),
    contrasts: structs(spm.xCon).map(({ name, STAT, c }, at) => {
      const [[size = 0, length = 0], all] = [matrixOf(c).dims, numbers(c)];
      const weights = Array.from({ length }, (_, row) => all.slice(row * size, (row + 1) * size));
      return { number: at + 1, name: texts(name)[0] ?? '', stat: texts(STAT)[0] ?? '', weights };
    }),
    matrix: { names: texts(xX?.name), dims, data },
  };
}
