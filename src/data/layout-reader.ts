// A reader for a project that needs no code: its items are files, and a template says where each is.

import { describe, invalidArgument } from '../base/errors.js';
import { isRecord } from '../service/fields.js';
import { partsOf } from '../services/files/node/root.js';
import { BaseReader, type ReaderOptions } from './base-reader.js';
import { choose } from './choose.js';
import type { Kind, Query } from './kind.js';
import { type Bindings, MAX_OPTIONAL, optionalIn, placeholdersIn, withParts } from './templates.js';

/** A project as templates of paths, for a reader that needs no code. */
export interface Layout extends ReaderOptions {
  /** A path that each subject has; `{subject}/`, a folder of its own, by default. */
  subjects?: string;
  /** For each kind, one template, in which `{name}` may stand for its names; or one for each name. */
  kinds: Record<string, string | Record<string, string>>;
}

const BUILT_IN = ['subject', 'name', 'space'];

/** The reader of a `Layout`. */
export class LayoutReader extends BaseReader {
  readonly #subjects: string;
  readonly #kinds: Record<string, Kind>;

  constructor({ subjects = '{subject}/', kinds, ...options }: Layout) {
    super(options);
    this.#subjects = checked(subjects, '"subjects"');
    if (!this.#subjects.includes('{subject}'))
      throw invalidArgument('"subjects" must have a {subject} in it');
    if (!isRecord(kinds)) throw invalidArgument('"kinds" must be an object of path templates');
    this.#kinds = Object.fromEntries(
      Object.entries(kinds).map(([kind, given]) => [kind.trim(), this.#kindOf(kind.trim(), given)]),
    );
  }

  /** One for each of the layout's. */
  protected override defineKinds(): Record<string, Kind> {
    return this.#kinds;
  }

  /** Those that the layout's template matches. */
  protected override findSubjects(): Promise<string[]> {
    return this.match(this.#subjects, 'subject');
  }

  #kindOf(kind: string, given: unknown): Kind {
    if (/^(ids|kinds)$/i.test(kind)) throw invalidArgument(`A kind cannot be called "${kind}"`);
    const named = isRecord(given)
      ? new Map(
          Object.entries(given).map(([name, path]) => [
            name.trim(),
            checked(path, `"${name}" of the kind "${kind}"`),
          ]),
        )
      : undefined;
    const templates = named ? [...named.values()] : [checked(given, `The kind "${kind}"`)];
    const placeholders = [...new Set(templates.flatMap(placeholdersIn))];
    const [only = ''] = templates;
    const own = placeholders.filter((name) => !BUILT_IN.includes(name));
    const found = async (
      paths: string[],
      placeholder: string,
      known: Bindings,
    ): Promise<string[]> => {
      const all = await Promise.all(paths.map((path) => this.match(path, placeholder, known)));
      return [...new Set(all.flat())].filter(Boolean);
    };
    const index = async (subject: string, options: Query['options']): Promise<string[]> => {
      const known: Bindings = { subject };
      for (const option of own.filter((each) => options[each] !== undefined)) {
        known[option] = choose(option, options[option], await found(templates, option, known));
      }
      if (!named) return this.match(only, 'name', known);
      const there = await Promise.all(
        [...named].map(([name, path]) => found([path], 'name', { ...known, name })),
      );
      return there.flat();
    };
    const spaces = async (subject: string, name: string): Promise<string[]> => {
      const all = await found([named?.get(name) ?? only], 'space', { subject, name });
      const usual = ['subject', 'native'].filter((each) => all.includes(each));
      return all.length === 0 ? ['native'] : [...new Set([...usual, ...all])];
    };
    return {
      shared: !placeholders.includes('subject'),
      options: own,
      index: named || placeholders.includes('name') ? index : undefined,
      spaces: placeholders.includes('space') ? spaces : undefined,
      load: async ({ subject, name, space, options, file }) => {
        const template = named?.get(name) ?? only;
        const bindings: Bindings = { subject, name, space };
        // Those that are given come first, since they narrow the choice of the others.
        const open = (option: string): number => Number(options[option] === undefined);
        const asked = placeholdersIn(template).filter((each) => !BUILT_IN.includes(each));
        for (const option of asked.sort((a, b) => open(a) - open(b))) {
          const known = await this.match(template, option, bindings);
          // An optional part that is not asked for means the file without it, if there is one.
          const absent = options[option] === undefined && known.includes('');
          bindings[option] = absent ? '' : choose(option, options[option], known.filter(Boolean));
        }
        return file(template, bindings);
      },
    };
  }
}

function checked(template: unknown, what: string): string {
  if (typeof template !== 'string' || template.trim() === '')
    throw invalidArgument(`${what} must be a path template, such as "{subject}/scan.nii"`);
  const path = template.trim().replaceAll('\\', '/');
  const [optional, full] = [optionalIn(path), withParts(path, () => true)];
  if (/\{\w+\?\}/.test(full) || optional.some((name) => BUILT_IN.includes(name)))
    throw invalidArgument(
      `${what} has a bad optional part. Write one as [_run-{run?}], with one placeholder other than ${BUILT_IN.join(', ')}`,
    );
  if (optional.length > MAX_OPTIONAL)
    throw invalidArgument(`${what} may have ${MAX_OPTIONAL} optional placeholders at most`);
  try {
    for (const variant of [full, withParts(path, () => false)]) partsOf(variant);
  } catch (error) {
    throw invalidArgument(`${what} must be a path within the data root (${describe(error)})`);
  }
  return path;
}
