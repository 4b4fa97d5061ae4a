// What the sender and the receiver of a tree say to each other. docs/protocol.md gives the order.
import { invalidArgument } from '../../../../base/errors.js';
import {
  fieldsOf,
  isCount,
  isFlag,
  isRecord,
  isText,
  listOf,
  optional,
  readBy,
} from '../../../../service/fields.js';
import { type FileEntry, type Held, held } from '../../messages.js';

export const PUSH = 'muxline/files/push';
export const PULL = 'muxline/files/pull';

/** Entries that are listed and not yet done. It covers a round trip of 100 ms at 40,000 entries a second. */
export const WINDOW = 4096;

export interface TreeOptions {
  preserve?: boolean;
  exclude?: string[];
  dryRun?: boolean;
  delete?: boolean;
}

export const treeOptions = fieldsOf<TreeOptions>('a transfer', {
  preserve: optional(isFlag),
  exclude: optional(listOf(isText)),
  dryRun: optional(isFlag),
  delete: optional(isFlag),
});

export interface Failure {
  code: string;
  message: string;
}

const isFailure = (value: unknown): value is Failure | undefined =>
  value === undefined || (isRecord(value) && isText(value.code) && isText(value.message));
const isTime = (value: unknown): value is number => Number.isFinite(value);
const oneOf =
  <Word extends string>(...words: Word[]) =>
  (value: unknown): value is Word =>
    words.includes(value as Word);

export interface Entry {
  kind: FileEntry['type'];
  name: string;
  depth: number;
  size?: number;
  /** These two come with `preserve` alone. */
  mode?: number;
  modifiedMs?: number;
  error?: Failure;
}

export interface Offer {
  id: number;
  /** Of the file that is there. */
  size?: number;
  /** The SHA-256 of its head, if it has the entry's size. */
  head?: string;
  held?: Held;
}

export interface Done {
  id: number;
  /** What is `left` lies in a folder that has failed. */
  outcome: 'copied' | 'same' | 'skipped' | 'failed' | 'left';
  size?: number;
  reusedBytes?: number;
  /** These two come for what was asked for alone. */
  sha256?: string;
  path?: string;
  error?: Failure;
}

/** About something at the receiver that is no entry: it was deleted, unless there is an error. */
export interface Note {
  path: string;
  kind: FileEntry['type'];
  error?: Failure;
}

type Numbered<More = unknown> = { id: number } & More;

const isKind = oneOf('file', 'folder', 'other');
const [id, size, offset] = [isCount, isCount, isCount];

const FROM_SENDER = {
  entry: fieldsOf<Entry>('an entry', {
    kind: isKind,
    name: isText,
    depth: isCount,
    size: optional(size),
    mode: optional(isCount),
    modifiedMs: optional(isTime),
    error: isFailure,
  }),
  listed: () => ({}),
  hash: fieldsOf<Numbered>('a question', { id }),
  sign: fieldsOf<Numbered<{ least: number }>>('a question', { id, least: isCount }),
  enough: fieldsOf<Numbered>('a verdict', { id }),
  same: fieldsOf<Numbered<{ sha256: string }>>('a verdict', { id, sha256: isText }),
  differs: fieldsOf<Numbered>('a verdict', { id }),
  drop: fieldsOf<Numbered<{ error?: Failure }>>('a verdict', { id, error: isFailure }),
  whole: fieldsOf<Numbered<{ size: number; sha256: string }>>('a file', {
    id,
    size,
    sha256: isText,
  }),
  begin: fieldsOf<Numbered<{ offset: number }>>("a file's start", { id, offset }),
  data: fieldsOf<{ size: number }>("a file's bytes", { size }),
  copy: fieldsOf<{ offset: number; size: number }>("a file's bytes", { offset, size }),
  end: fieldsOf<{ sha256: string }>("a file's end", { sha256: isText }),
};

const FROM_RECEIVER = {
  offer: fieldsOf<Offer>('an offer', {
    id,
    size: optional(size),
    head: optional(isText),
    held: optional(readBy(held)),
  }),
  hash: fieldsOf<Numbered<{ sha256?: string }>>('a hash', { id, sha256: optional(isText) }),
  chunks: fieldsOf<Numbered<{ size: number; last?: boolean }>>('a signature', {
    id,
    size,
    last: optional(isFlag),
  }),
  done: fieldsOf<Done>('a receipt', {
    id,
    outcome: oneOf('copied', 'same', 'skipped', 'failed', 'left'),
    size: optional(size),
    reusedBytes: optional(size),
    sha256: optional(isText),
    path: optional(isText),
    error: isFailure,
  }),
  note: fieldsOf<Note>('a note', { path: isText, kind: isKind, error: isFailure }),
};

type Readers = Record<string, (line: unknown) => object>;
type Said<By extends Readers> = {
  [Type in keyof By]: { type: Type } & ReturnType<By[Type]>;
}[keyof By];

export type FromSender = Said<typeof FROM_SENDER>;
export type FromReceiver = Said<typeof FROM_RECEIVER>;

function readerOf<By extends Readers>(readers: By): (line: unknown) => Said<By> | undefined {
  return (line) => {
    if (line === undefined) return undefined;
    const { type } = Object(line);
    const read = isText(type) && Object.hasOwn(readers, type) ? readers[type] : undefined;
    if (!read) throw outOfPlace('a line of an unknown type');
    return Object.assign(read(line), { type }) as Said<By>;
  };
}

export const fromSender = readerOf(FROM_SENDER);
export const fromReceiver = readerOf(FROM_RECEIVER);

export function outOfPlace(what: string): Error {
  return invalidArgument(`The transfer cannot go on after ${what}`);
}

/** Hears how a transfer goes, on the side that began it. Each `path` is as a walk gives it. */
export interface Watcher {
  listed(entry: Listed): void;
  /** This much of the file is at the receiver, or on its way. */
  reached(entry: Listed, bytes: number): void;
  done(entry: Listed, done: Done): void;
  noted(note: Note): void;
}

export type Listed = Entry & { path: string };

/** Equal for names that some file system takes for one. Entries are sorted by it, so those come together. */
export function folded(name: string): string {
  return /^[ -~]*$/.test(name)
    ? name.toLowerCase()
    : name.normalize('NFD').toUpperCase().toLowerCase();
}

export function inTreeOrder<Item>(items: Item[], nameOf: (item: Item) => string): Item[] {
  return items
    .map((item) => ({ item, key: folded(nameOf(item)) }))
    .sort((a, b) => (a.key < b.key ? -1 : a.key > b.key ? 1 : 0))
    .map(({ item }) => item);
}
