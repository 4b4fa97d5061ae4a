// Transfers with a hub of the first release, which takes one file to a conversation and can only resume.
import { stat } from 'node:fs/promises';
import { invalidArgument, isEnding, type MuxlineError, reasonOf } from '../../../base/errors.js';
import { Slots, Workload } from '../../../base/slots.js';
import type { Dispatcher } from '../../../dispatcher/dispatcher.js';
import * as messages from '../messages.js';
import {
  ask,
  type CopyOptions,
  download,
  type TransferResult,
  tooOld,
  upload,
} from '../transfer.js';
import { diskError, onDisk } from './disk-error.js';
import { storeOneFile } from './one-file.js';
import { isPlainName, LOCAL } from './root.js';
import { SourceFile } from './source-file.js';
import type { Tally } from './tally.js';
import { makeFolders } from './target-file.js';
import type { Done, Listed } from './tree/messages.js';
import type { Place } from './tree/target-folder.js';
import { below, type Found, walk } from './walk.js';

/** Enough to hide some of the round trips and flushes of small files. */
const FILES_AT_ONCE = 16;

/** A path in the hub's folder `top`. It names another hub only if `top` did. */
function onHub(top: string, path: string): string {
  return below(top.includes('/') ? top : `./${top}`, path);
}

export class OlderHub {
  readonly #slots = new Slots(FILES_AT_ONCE);
  readonly #workload = new Workload();
  #fatal: MuxlineError | undefined;

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly tally: Tally,
    private readonly options: CopyOptions,
  ) {
    const { preserve, exclude, dryRun } = options;
    if (preserve || exclude?.length || dryRun || options.delete)
      throw tooOld('the options to preserve, exclude, delete or run dry');
  }

  async put(sources: Found[], remote: string): Promise<void> {
    const { dispatcher } = this;
    const { signal, priority } = this.options;
    for (const source of sources) {
      const top = folderFor(remote, source.name);
      for await (const found of walk(LOCAL, source, {})) {
        const { real, label, depth, name, stats } = found;
        const kind = found.type === 'folder' && found.link ? 'other' : found.type;
        const entry = { ...found, kind, size: kind === 'file' ? stats?.size : 0 };
        const path = onHub(top, found.path.slice(source.name.length + 1));
        const send = (file: SourceFile): Promise<TransferResult> => {
          const request = { ...(depth ? { path } : { path: remote, name }), size: file.size };
          const each = { signal, priority, onProgress: this.#progressOf(entry) };
          const remainder = (held: messages.Held) => file.after(held, signal);
          return upload(dispatcher, { ...request, resumable: true }, remainder, each);
        };
        await this.#start(entry, `read "${label}"`, async () => {
          if (found.error) throw found.error;
          if (kind === 'folder')
            await ask(dispatcher, messages.MAKE_FOLDER, { signal, meta: { path } }, () => {});
          if (kind !== 'file') return undefined;
          return (
            (depth > 0 && (await this.#isSame(real, path, entry))) ||
            SourceFile.use(real, label, send)
          );
        });
      }
    }
    await this.#finish();
  }

  async get(remotes: [path: string, name: string][], placeOf: (entry: Listed) => Promise<Place>) {
    for (const [remote, name] of remotes) {
      const [self] = await this.#ask(messages.STAT, { path: remote }, messages.entry);
      const entry = { kind: self?.type ?? 'other', name, depth: 0, path: name, size: self?.size };
      await this.#fetch(entry, remote, await placeOf(entry));
    }
    await this.#finish();
  }

  async #fetch(entry: Listed, remote: string, { real, label }: Place): Promise<void> {
    const { signal, priority } = this.options;
    const action = `write "${label}"`;
    const listing =
      entry.kind === 'folder' ? this.#ask(messages.LIST, { path: remote }, plainEntry) : undefined;
    listing?.catch(() => {});
    await this.#start(entry, action, async () => {
      if (await listing) await makeFolders(real);
      if (entry.kind !== 'file') return undefined;
      const same = entry.depth > 0 && (await this.#isSame(real, remote, entry));
      const path = await LOCAL.follow(real, label);
      const file = { path, label, resumable: true, maxBytes: Infinity, signal };
      return (
        same ||
        storeOneFile({ ...file, onProgress: this.#progressOf(entry) }, (held, receive, stop) =>
          download(
            this.dispatcher,
            remote,
            held,
            (...file) => onDisk(action, () => receive(...file)),
            { priority, signal: stop },
          ),
        )
      );
    });
    for (const { name, type, link, size } of (await listing?.catch(() => undefined)) ?? []) {
      const kind = type === 'folder' && link ? 'other' : type;
      const inner = { kind, name, size, depth: entry.depth + 1, path: `${entry.path}/${name}` };
      const place = { real: below(real, name), label: below(label, name) };
      await this.#fetch(inner, onHub(remote, name), place);
    }
  }

  /** Resolves when the entry's work has begun. */
  async #start(
    entry: Listed,
    action: string,
    work: () => Promise<Partial<TransferResult> | undefined>,
  ): Promise<void> {
    await this.#slots.take();
    if (this.#fatal) await this.#finish();
    const done = (outcome: Omit<Done, 'id'>): void => this.tally.done(entry, { id: 0, ...outcome });
    this.tally.listed(entry);
    this.#workload.begin();
    void work()
      .then(
        (result) => {
          const same = entry.depth > 0 && result !== undefined && result.path === undefined;
          done({
            ...result,
            outcome: entry.kind === 'other' ? 'skipped' : same ? 'same' : 'copied',
          });
        },
        (thrown) => {
          const error = diskError(action, thrown);
          if (isEnding(error) || this.options.signal?.aborted) this.#fatal ??= error;
          else done({ outcome: 'failed', error: reasonOf(error) });
        },
      )
      .finally(() => {
        this.#slots.give();
        this.#workload.end();
      });
  }

  async #finish(): Promise<void> {
    await this.#workload.idle();
    if (this.#fatal) throw this.#fatal;
  }

  #progressOf(entry: Listed): CopyOptions['onProgress'] {
    return ({ bytes }) => this.tally.reached(entry, bytes);
  }

  #ask<Line>(name: string, meta: object, read: (line: unknown) => Line): Promise<Line[]> {
    return ask(this.dispatcher, name, { signal: this.options.signal, meta }, read);
  }

  /** Whether an earlier try has finished this file. Any doubt means no, and it is sent. */
  async #isSame(local: string, path: string, { size }: Listed) {
    try {
      if ((await stat(local)).size !== size) return undefined;
      if ((await this.#ask(messages.STAT, { path }, messages.entry))[0]?.size !== size)
        return undefined;
      const [[theirs], ours] = await Promise.all([
        this.#ask(messages.STAT, { path, hash: true }, messages.digest),
        SourceFile.use(local, local, (file) => file.sha256(this.options.signal)),
      ]);
      return theirs?.sha256 === ours ? { size, reusedBytes: size } : undefined;
    } catch {
      return undefined;
    }
  }
}

/** Where a folder called `name` goes when it is put to `remote`. */
export function folderFor(remote: string, name: string): string {
  return remote === '' || remote.endsWith('/') ? remote.replace(/^\/+$/, '') + name : remote;
}

function plainEntry(line: unknown): messages.FileEntry {
  const entry = messages.entry(line);
  if (isPlainName(entry.name)) return entry;
  throw invalidArgument(
    `The hub lists ${JSON.stringify(entry.name)}, which is no name for a file here`,
  );
}
