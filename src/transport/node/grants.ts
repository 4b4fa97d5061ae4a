// What a token allows: its scopes, and the lists that confine them.
import { createHash } from 'node:crypto';
import { distance } from 'fastest-levenshtein';
import { invalidArgument, MuxlineError } from '../../base/errors.js';
import { plainName } from '../../base/node/spelling.js';

/** Each list confines one group of scopes. One that is left out confines nothing. */
export interface Confinement {
  /** For `files:*`: paths under the root. */
  folders?: readonly string[];
  /** For `pubsub:*`: names, or `prefix*`. */
  topics?: readonly string[];
  /** For `requests:*`: names, or `prefix*`. */
  requests?: readonly string[];
  /** For `apps:*`: names in any letter case, or `prefix*`. */
  apps?: readonly string[];
  /** For `tunnels:*`: names, or `prefix*`. */
  tunnels?: readonly string[];
}

/** What an admitted client is known as, and may do. */
export interface Grant extends Confinement {
  /** The name of its token or user; empty if there is none. */
  name: string;
  /** Such as `files:read`. `files:*` covers a group, and `*` everything. */
  scopes: readonly string[];
}

/** A token, with its name and what it may do. */
export interface NamedToken extends Grant {
  /** The secret itself. */
  token: string;
}

/** The same, in a form from which the secret cannot be read. */
export interface HashedToken extends Grant {
  /** `sha256:` and the secret's SHA-256 in hex. */
  hash: string;
}

const LIST_OF_GROUP = new Map<string | undefined, keyof Confinement>([
  ['files', 'folders'],
  ['pubsub', 'topics'],
  ['requests', 'requests'],
  ['apps', 'apps'],
  ['tunnels', 'tunnels'],
]);
export const LISTS = [...LIST_OF_GROUP.values()];

export const EVERYTHING: Grant = Object.freeze({ name: '', scopes: Object.freeze(['*']) });

/** With `name`, only if the list that confines the scope has it too. */
export function allows(grant: Omit<Grant, 'name'>, scope: string, name?: string): boolean {
  const held = grant.scopes.some(
    (each) =>
      each === scope ||
      each === '*' ||
      (each.endsWith(':*') && scope.startsWith(each.slice(0, -1))),
  );
  const list = held && name !== undefined && LIST_OF_GROUP.get(scope.split(':')[0]);
  return list ? reaches(grant, list, name) : held;
}

export function reaches(lists: Confinement, list: keyof Confinement, name: string): boolean {
  const fold = (text: string): string => (list === 'apps' ? text.toLowerCase() : text);
  const covers = (entry: string): boolean => {
    if (list === 'folders') return entry === '' || `${plainPath(name)}/`.startsWith(`${entry}/`);
    return entry.endsWith('*')
      ? fold(name).startsWith(fold(entry.slice(0, -1)))
      : fold(name) === fold(entry);
  };
  return lists[list]?.some(covers) ?? true;
}

/** A path that climbs becomes one that is in no folder. */
function plainPath(path: string): string {
  const parts = path.split('/').filter((part) => part !== '' && part !== '.');
  return parts.includes('..') ? '..' : parts.join('/');
}

export function demand(grant: Grant, scope: string, name?: string): void {
  if (allows(grant, scope, name)) return;
  const whose = grant.name ? `The token "${grant.name}"` : 'This token';
  const list = LIST_OF_GROUP.get(scope.split(':')[0]);
  const why =
    list && allows(grant, scope) ? outsideOf(list, grant[list], name) : `lacks the scope ${scope}`;
  throw new MuxlineError('FORBIDDEN', `${whose} ${why}`);
}

export function outsideOf(list: string, entries: readonly string[] = [], name = ''): string {
  return `does not reach "${name}". Its ${list} are: ${entries.join(', ') || 'none'}`;
}

/** Whether `next` allows all that `earlier` does. */
export function keepsAll(next: Grant, earlier: Grant): boolean {
  const keepsList = (list: keyof Confinement): boolean =>
    (earlier[list] ?? [list === 'folders' ? '' : '*']).every((entry) => reaches(next, list, entry));
  return earlier.scopes.every((scope) => allows(next, scope)) && LISTS.every(keepsList);
}

export function digestOf(secret: string): Buffer {
  return createHash('sha256').update(secret).digest();
}

/** The lists of `given`, checked, in the form that `reaches` needs. */
export function confinementOf(given: Confinement, whose: string): Confinement {
  const lists: Confinement = {};
  for (const list of LISTS) {
    const entries = given[list];
    if (entries === undefined) continue;
    const tidy = (entry: string): string =>
      list === 'folders' ? plainPath(entry.trim()) : entry.trim();
    const wrong = list === 'folders' ? /^(\.\.)?$|[*\\]/ : /^$|\*./s;
    if (!isTextList(entries) || entries.some((entry) => wrong.test(tidy(entry)))) {
      const form =
        list === 'folders'
          ? 'paths under the root, with no .., * or \\'
          : 'names, which may end in *';
      throw invalidArgument(`The "${list}" of ${whose} must be a list of ${form}`);
    }
    lists[list] = Object.freeze(entries.map(tidy));
  }
  return lists;
}

/** No message quotes a value that could be a token. */
export function checkTokens(tokens: unknown): (NamedToken | HashedToken)[] {
  if (!Array.isArray(tokens))
    throw invalidArgument('tokens must be a list of { name, token, scopes }');
  const names = new Set<string>();
  return tokens.map((entry, index) => {
    const { name, token, hash, scopes } = Object(entry);
    if (typeof name !== 'string' || name.trim() === '') {
      throw invalidArgument(`Token number ${index + 1} needs a "name"`);
    }
    if (names.has(name.trim())) throw invalidArgument(`Two tokens are named "${name}"`);
    names.add(name.trim());
    if (!isTextList(scopes)) {
      throw invalidArgument(`The token "${name}" needs "scopes", such as ["files:read"] or ["*"]`);
    }
    const hashed = token === undefined && hash !== undefined;
    refuseMisspeltLists(entry, hashed);
    if (hashed && !/^\s*sha256:[0-9a-f]{64}\s*$/i.test(hash))
      throw invalidArgument(`The "hash" of "${name}" must be sha256: and 64 hex digits`);
    return {
      name: name.trim(),
      ...(hashed
        ? { hash: hash.trim().toLowerCase() }
        : { token: checkSecret(token, `The "token" of "${name}"`) }),
      scopes: Object.freeze(scopes.map((scope) => scope.trim())),
      ...confinementOf(entry, `the token "${name}"`),
    };
  });
}

/** One would confine nothing. Beside a token in plain text, which older files have, a field that is no list may be a note. */
function refuseMisspeltLists(entry: NamedToken, hashed: boolean): void {
  for (const [field, value] of Object.entries(entry)) {
    const meant = LISTS.find((list) => distance(plainName(field), list) <= 1);
    if (meant && meant !== field && (hashed || Array.isArray(value)))
      throw invalidArgument(
        `The token "${entry.name}" has the field "${field}". Did you mean "${meant}"?`,
      );
  }
}

/** Spaces around a token come from files and shells, and are never part of it. */
export function checkSecret(token: unknown, what: string): string {
  if (typeof token === 'string' && token.trim() !== '') return token.trim();
  throw invalidArgument(`${what} must be a string that is not empty`);
}

export function isTextList(value: unknown): value is readonly string[] {
  return Array.isArray(value) && value.every((each) => typeof each === 'string');
}
