// Which files lead from one of a subject's spaces to another.

import type { Route, Step } from './geometry/spaces.js';
import type { Paths } from './layouts.js';
import { FMRI, required, type Source } from './project.js';

async function stepOf(
  paths: Paths,
  source: Source,
  space: string,
  toSubject: boolean,
): Promise<Step[]> {
  if (space === 'subject') return [];
  if (space === 'talairach')
    return [{ xfm: await required(source, paths.talairach), inverse: toSubject }];
  if (space === 'diff') {
    const flirt = await required(source, toSubject ? paths.diffToSubject : paths.subjectToDiff);
    const [diff, subject] = [await required(source, paths.FA), await required(source, paths.MRI)];
    return [toSubject ? { flirt, from: diff, to: subject } : { flirt, from: subject, to: diff }];
  }
  return [{ warp: await fieldOf(paths, source, space, toSubject ? 'back' : 'forw') }];
}

function fieldOf(paths: Paths, source: Source, space: string, way: string): Promise<string> {
  return space === 'dartel'
    ? required(source, paths.dartel, { way })
    : required(source, paths.fmriWarp, { way, paradigm: space.slice(FMRI.length) });
}

export async function stepsOf(
  paths: Paths,
  source: Source,
  from: string,
  to: string,
): Promise<Step[]> {
  if (from === to || from === 'native' || to === 'native') return [];
  return [
    ...(await stepOf(paths, source, from, true)),
    ...(await stepOf(paths, source, to, false)),
  ];
}

export async function routeOf(
  paths: Paths,
  source: Source,
  from: string,
  to: string,
): Promise<Route> {
  const back = await stepsOf(paths, source, to, from);
  if (back.length === 0) return { there: [], back };
  if (to === 'talairach') return { there: await stepsOf(paths, source, from, to), back };
  const own = to === 'subject' ? paths.MRI : to === 'diff' ? paths.FA : undefined;
  return {
    there: [],
    back,
    grid: await (own ? required(source, own) : fieldOf(paths, source, to, 'back')),
  };
}
