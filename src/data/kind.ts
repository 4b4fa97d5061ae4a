// What a subclass of BaseReader says about each kind of item.
import type { DataOptions, Subject } from '../services/data/messages.js';

/** What a caller has asked for, in the caller's own words. */
export interface DataRequest {
  /** The kind of item. */
  kind: string;
  /** Whose, if that was given. */
  subject?: Subject;
  /** Its name, its space, and the kind's own options. */
  options: DataOptions;
}

/** The subject, name and space are ones that exist, in their own spelling; or empty, if the kind has none. */
export interface Query {
  /** Empty for a kind that is shared. */
  readonly subject: string;
  /** Which of the kind's items is asked for. */
  readonly name: string;
  /** The space that it is wanted in. */
  readonly space: string;
  /** The kind's own options, as the caller gave them: check them. */
  readonly options: Readonly<Record<string, unknown>>;
  /**
   * The absolute path of a file under the data root, from a template with `{subject}`, `{name}` and
   * any further `bindings`. Call it before reading the file: the item is made anew when that changes.
   */
  source(template: string, bindings?: Record<string, string>): Promise<string>;
  /** What `load` returns for an item that is just that file. It is streamed, and never cached. */
  file(template: string, bindings?: Record<string, string>): Promise<unknown>;
  /** Another item, whose sources then count as this one's too. */
  // biome-ignore lint/suspicious/noExplicitAny: only the caller knows what a kind's items look like
  get<Item = any>(kind: string, subject?: Subject, options?: DataOptions): Promise<Item>;
}

/** A list, or a promise of one. */
type Names = readonly string[] | Promise<readonly string[]>;

/** One kind of item that a reader gives. */
export interface Kind {
  /** JSON values and typed arrays, in any nesting, or the result of `query.file`. */
  load(query: Query): unknown;
  /** The names on offer. Without this, the kind has one item for each subject. */
  index?(subject: string, options: Query['options']): Names;
  /** The spaces that its items can be had in. The first is the default. */
  spaces?(subject: string, name: string): Names;
  /** The names of its own options. */
  options?: readonly string[];
  /** True if it belongs to the whole project, and to no subject. */
  shared?: boolean;
  /** True if its items are worth keeping on disk. */
  persist?: boolean;
  /** Raise it when `load` changes what it makes, so that nothing older is taken from the disk. */
  version?: number;
}
