import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdir, readdir, realpath, rm, stat } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import { bounded } from '../base/deadlines.js';
import { invalidArgument, MuxlineError } from '../base/errors.js';
import { DATA_LOAD_MS } from '../base/limits.js';
import { nodePlatform } from '../dispatcher/node/platform.js';
import { changed, DataFile } from '../services/data/data-file.js';
import type { DataOptions, Subject } from '../services/data/messages.js';
import { FETCH, type Stored } from '../services/data/node/hub-side.js';
import { unpack } from '../services/data/packing.js';
import { holds, Root } from '../services/files/node/root.js';
import { choose, sorted } from './choose.js';
import { DiskCache, pack } from './disk-cache.js';
import type { DataRequest, Kind, Query } from './kind.js';
import { type Entry, MemoryCache } from './memory-cache.js';
import { areCurrent, isTracked, type Stamps, stampOf, UNTRACKED } from './sources.js';
import { type Bindings, fill, matchAll } from './templates.js';

const MB = 1_000_000;

/** Where a reader finds its data, and how much it may keep. */
export interface ReaderOptions {
  /** Where the project's data is. It is only ever read. */
  dataRoot?: string;
  /** Where the disk cache goes, and whatever else is made. Without it, nothing is written. */
  dynamicRoot?: string;
  /** 500 by default; 0 turns the memory cache off. */
  memoryMb?: number;
  /** 10,000 by default. */
  diskMb?: number;
}

/** Ends a load whose item is a file, which no cache is to hold. */
class IsFile {
  constructor(
    readonly path: string,
    /** As it was asked for. A link may lead to any other. */
    readonly name: string,
    readonly stamps: Stamps,
  ) {}
}

/** Data by kind, subject and name. A subclass says which there are; this one has none. */
export class BaseReader {
  /** The project's data, which is only read. */
  readonly dataRoot: string;
  /** Where it keeps what it makes, if anywhere. */
  readonly dynamicRoot: string | undefined;
  readonly #memory: MemoryCache;
  readonly #disk: DiskCache | undefined;
  /** The templates that subjects have been looked for by. */
  readonly #lookedFor = new Set<string>();

  constructor({
    dataRoot = '.',
    dynamicRoot,
    memoryMb = 500,
    diskMb = 10_000,
  }: ReaderOptions = {}) {
    this.dataRoot = resolve(dataRoot);
    this.dynamicRoot = dynamicRoot === undefined ? undefined : resolve(dynamicRoot);
    this.#memory = new MemoryCache(bytesOf('memoryMb', memoryMb));
    const diskBytes = bytesOf('diskMb', diskMb);
    this.#disk =
      this.dynamicRoot === undefined
        ? undefined
        : new DiskCache(join(this.dynamicRoot, 'muxline-cache'), diskBytes);
  }

  /** For a subclass to override: its kinds, by name. */
  protected defineKinds(): Record<string, Kind> {
    return {};
  }

  /** For a subclass to override, as with `this.match('{subject}/', 'subject')`. */
  protected async findSubjects(): Promise<readonly string[]> {
    return [];
  }

  /** For a subclass to override, to take other words for its kinds, names or options. It runs before every `get`. */
  protected respell(request: DataRequest): DataRequest | Promise<DataRequest> {
    return request;
  }

  /** What is kept in memory. */
  get memoryCache(): { readonly bytes: number; readonly maxBytes: number; clear(): void } {
    return this.#memory;
  }

  /** What is kept in the dynamic root, between runs. */
  get diskCache(): DiskCache {
    if (this.#disk) return this.#disk;
    throw noDynamicRoot();
  }

  /** The kinds that `get` takes. */
  async kinds(): Promise<string[]> {
    return Object.keys(this.defineKinds());
  }

  /** The subjects. */
  async ids(): Promise<string[]> {
    return sorted(await this.findSubjects());
  }

  /** A value that is the caller's own to change, or a `DataFile` for an item that is a file. */
  // biome-ignore lint/suspicious/noExplicitAny: only the caller knows what a kind's items look like
  async get<Item = any>(kind: string, subject?: Subject, options?: DataOptions): Promise<Item> {
    return (await itemOf(await this.#fetch(kind, subject, options))) as Item;
  }

  /** @internal */
  [FETCH](kind: string, subject?: Subject, options?: DataOptions): Promise<Stored> {
    return this.#fetch(kind, subject, options);
  }

  /** Checks that the data root is there, and makes the dynamic root. */
  async initialize(): Promise<void> {
    await Root.existing(this.dataRoot, `the data root "${this.dataRoot}"`);
    const { dataRoot, dynamicRoot } = this;
    if (dynamicRoot === undefined) return;
    if (!holds(dataRoot, dynamicRoot)) {
      await mkdir(dynamicRoot, { recursive: true });
      if (!holds(await realpath(dataRoot), await realpath(dynamicRoot))) return;
    }
    throw invalidArgument(
      'The dynamic root lies in the data root, which is only ever read. Put it elsewhere',
    );
  }

  /** Removes everything in the dynamic root. */
  async clearDynamicRoot(): Promise<void> {
    if (this.dynamicRoot === undefined) throw noDynamicRoot();
    await this.initialize();
    const dynamic = await realpath(this.dynamicRoot);
    for (const data of [this.dataRoot, await realpath(this.dataRoot)]) {
      if ([dynamic, this.dynamicRoot].some((each) => holds(each, data))) {
        throw new MuxlineError(
          'FORBIDDEN',
          'The data root lies in the dynamic root, which is therefore not cleared',
        );
      }
    }
    for (const name of await readdir(dynamic))
      await rm(join(dynamic, name), { recursive: true, force: true });
  }

  /** The absolute path of something under the dynamic root, from which it cannot stray. */
  async dynamicPath(path: string): Promise<string> {
    if (this.dynamicRoot === undefined) throw noDynamicRoot();
    return (await Root.open(this.dynamicRoot)).resolve(path);
  }

  /** What `placeholder` stands for in the paths under the data root that fit `template`. */
  protected async match(
    template: string,
    placeholder: string,
    known: Bindings = {},
  ): Promise<string[]> {
    if (placeholder === 'subject' && known.subject === undefined && this.#lookedFor.size < 16)
      this.#lookedFor.add(template);
    const ways = await matchAll(await this.#root(), template, known);
    return sorted(ways.map((way) => way[placeholder] ?? ''));
  }

  /** As `query.source`, for a path that no item is made from. */
  protected async dataPath(template: string, bindings: Bindings = {}): Promise<string> {
    return (await this.#root()).resolve(fill(template, bindings));
  }

  #root(): Promise<Root> {
    return Root.existing(this.dataRoot, 'the data root');
  }

  async #someIds(): Promise<string[]> {
    const ids = await this.ids();
    if (ids.length > 0) return ids;
    const templates = [...this.#lookedFor].join(' or ');
    const why = templates && `: nothing in the data root matches ${templates}`;
    throw new MuxlineError('NOT_FOUND', `There are no subjects${why}`);
  }

  async #fetch(
    askedKind: string,
    askedSubject?: Subject,
    asked: DataOptions = {},
    askers: readonly string[] = [],
  ): Promise<Stored & { stamps: Stamps }> {
    const request = { kind: String(askedKind ?? ''), subject: askedSubject, options: asked ?? {} };
    const { kind: givenKind, subject: givenSubject, options: given } = await this.respell(request);
    const list = async (names: readonly string[]) => ({
      packed: await pack(names),
      stamps: UNTRACKED,
    });
    const kinds = this.defineKinds();
    const builtIn = givenKind.trim().toLowerCase();
    if (builtIn === 'ids' && given.explain && Object.values(kinds).some(({ shared }) => !shared))
      return list(await this.#someIds());
    if (builtIn === 'ids' || builtIn === 'kinds') return list(await this[builtIn]());
    const { index, name: givenName, space: givenSpace, ...others } = given;
    if (index && Object.keys(kinds).length === 0) return list([]);
    const kindName = choose('kind', givenKind, Object.keys(kinds));
    const kind = kinds[kindName] as Kind;
    const options = optionsOf(kindName, kind, others);
    const subject = kind.shared ? '' : choose('subject', givenSubject, await this.#someIds());
    const names = await kind.index?.(subject, options);
    if (index) return list(names ?? []);
    const pick = (what: string, value: unknown, known: readonly string[] | undefined): string =>
      known || value !== undefined ? choose(`${what} of ${kindName}`, value, known ?? []) : '';
    const name = pick('name', givenName, names);
    const spaces = await kind.spaces?.(subject, name);
    // An item that has no spaces is in its native one, as it is on disk.
    const space =
      !spaces && String(givenSpace).toLowerCase() === 'native'
        ? ''
        : pick('space', givenSpace ?? spaces?.[0], spaces);
    const key = JSON.stringify([
      codeOf(this, kind),
      this.dataRoot,
      kindName,
      kind.version,
      subject,
      name,
      space,
      options,
    ]);
    if (askers.includes(key))
      throw invalidArgument(`An item of the kind ${kindName} is made from itself`);
    const load = (): Promise<Entry> =>
      inTime(kindName, this.#load(key, kind, { subject, name, space, options }, askers));
    try {
      return await this.#memory.get(key, load);
    } catch (thrown) {
      if (thrown instanceof IsFile) return thrown;
      throw thrown;
    }
  }

  async #load(
    key: string,
    kind: Kind,
    asked: Pick<Query, 'subject' | 'name' | 'space' | 'options'>,
    askers: readonly string[],
  ): Promise<Entry> {
    const disk = kind.persist ? this.#disk : undefined;
    const kept = await disk?.loadEntry(key);
    if (kept) return kept;
    const stamps: Stamps = {};
    const { subject, name, space } = asked;
    const source: Query['source'] = async (template, bindings) => {
      const filled = fill(template, { subject, name, space, ...bindings });
      const path = await (await this.#root()).resolve(filled);
      // By the name that was asked for, so that a link which is pointed elsewhere counts as a change.
      const named = join(this.dataRoot, filled);
      stamps[named] ??= await stampOf(named);
      if (stamps[named] === 'missing')
        throw new MuxlineError('NOT_FOUND', `The project has no file ${filled}`);
      return path;
    };
    const value = await kind.load({
      ...asked,
      source,
      file: async (template, bindings) =>
        new IsFile(
          await source(template, bindings),
          basename(fill(template, { subject, name, space, ...bindings })),
          stamps,
        ),
      get: async (otherKind, otherSubject, options) => {
        const item = await this.#fetch(otherKind, otherSubject, options, [...askers, key]).catch(
          (error) => {
            // The load may go on without it, and nothing would tell when it appears.
            Object.assign(stamps, UNTRACKED);
            throw error;
          },
        );
        Object.assign(stamps, item.stamps, { ...stamps });
        return (await itemOf(item)) as never;
      },
    });
    if (value instanceof IsFile) throw value;
    const entry = { packed: await pack(value), stamps };
    // A disk that is full costs the next caller time, and this one nothing.
    if (isTracked(stamps)) await disk?.saveEntry(key, entry).catch(() => {});
    return entry;
  }
}

/** In the kind's own order and spelling, so that one item has one key. */
function optionsOf(
  kindName: string,
  { options: known = [] }: Kind,
  given: Record<string, unknown>,
): Record<string, unknown> {
  const entries = Object.entries(given).filter(([, value]) => value !== undefined);
  const unknown = entries.find(
    ([key]) => !known.some((name) => name.toLowerCase() === key.toLowerCase()),
  );
  if (unknown) {
    throw invalidArgument(
      `The kind ${kindName} has no option "${unknown[0]}". It has: ${['name', 'space', 'index', ...known].join(', ')}`,
    );
  }
  const pairs = known.map((name) => [
    name,
    entries.find(([key]) => key.toLowerCase() === name.toLowerCase())?.[1],
  ]);
  // Through JSON, as they would come from a peer: what the key cannot tell apart must not differ.
  return JSON.parse(
    JSON.stringify(Object.fromEntries(pairs), (_key, value) =>
      ArrayBuffer.isView(value) ? Array.from(value as Uint8Array) : value,
    ),
  );
}

function bytesOf(name: string, megabytes: number): number {
  if (typeof megabytes === 'number' && megabytes >= 0 && Number.isFinite(megabytes))
    return Math.floor(MB * megabytes);
  throw invalidArgument(`${name} must be a number of megabytes, not ${inspect(megabytes)}`);
}

function noDynamicRoot(): MuxlineError {
  return invalidArgument('This reader has no dynamic root');
}

/** Readers that share a dynamic root may have the same name, and kinds of the same name. */
function codeOf(reader: BaseReader, { load }: Kind): string {
  return createHash('sha256').update(`${reader.constructor}${load}`).digest('base64');
}

function inTime(kindName: string, loading: Promise<Entry>): Promise<Entry> {
  const { after } = nodePlatform.clock;
  const inBackground = { after: (ms: number, task: () => void) => after(ms, task, true) };
  return bounded(
    inBackground,
    { timeoutMs: DATA_LOAD_MS },
    `an item of the kind ${kindName}`,
    () => loading,
  );
}

/** What a caller in this process gets. */
async function itemOf(item: Stored): Promise<unknown> {
  if ('packed' in item) return unpack(new Uint8Array(item.packed));
  const { path, name = basename(path) } = item;
  const stamps = { [path]: await stampOf(path) };
  async function* chunks(): AsyncGenerator<Uint8Array> {
    if (await areCurrent(stamps)) yield* createReadStream(path);
    if (!(await areCurrent(stamps))) throw changed(name);
  }
  const stream = (): Readable => Readable.from(chunks(), { objectMode: false });
  return new DataFile(name, (await stat(path)).size, stream, chunks);
}
