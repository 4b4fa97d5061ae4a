import { canceledBy, whenAborted } from '../../base/abort.js';
import { handled } from '../../base/deadlines.js';
import { coded, invalidArgument, MuxlineError } from '../../base/errors.js';
import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import { openSource, type SourceReader, StreamWriter } from '../../dispatcher/streams.js';
import type { Destination, Source } from '../../dispatcher/types.js';
import { open } from '../../service/conversation.js';
import { defineService } from '../../service/define.js';
import { isText, listOf } from '../../service/fields.js';
import type { ServicePlatform } from '../../service/message.js';
import { checkDigest, type Hash, hex, untilDigest } from './digest.js';
import type { FileEntry } from './messages.js';
import * as messages from './messages.js';
import {
  ask,
  type CopyOptions,
  download,
  isTooOld,
  type Receive,
  type TransferOptions,
  type TransferResult,
  tooOld,
  upload,
} from './transfer.js';

/** What a call takes that moves no file. */
type Cancelable = Pick<TransferOptions, 'signal'>;

/** What `list` and `entries` take. */
export interface ListOptions extends Cancelable {
  /** Also all that lies below. Each folder comes just before what it holds. */
  recursive?: boolean;
  /** In place of the entries, the hidden part files of transfers that have not finished. */
  parts?: boolean;
}

type Copy = (
  dispatcher: Dispatcher,
  sources: readonly string[],
  target: string,
  several: boolean,
  options: CopyOptions,
) => Promise<TransferResult>;

/** Transfers by local path, where there is a disk. */
export interface DiskTransfers {
  put: Copy;
  get: Copy;
  /** For a path that is a pipe. */
  source(local: string): Promise<{ stream: Source; name: string } | undefined>;
  /** For a path that is written through, and not replaced. */
  destination(local: string, signal?: AbortSignal): Promise<Destination | undefined>;
}

/** What each entry point passes in. */
export interface FilesPlatform<Readable> extends Pick<ServicePlatform<Readable>, 'pipe'> {
  hash(): Hash;
  disk?(): Promise<DiskTransfers>;
}

/** The hub's files. Remote paths are relative to its root, with `/` between their parts. */
export class Files<Readable> {
  /** @internal */
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly platform: FilesPlatform<Readable>,
  ) {}

  /**
   * Stores a local file or folder, or the bytes of any source. What was at `remote` is replaced only
   * by a whole, checked file. Of a path, only what the hub lacks is sent.
   */
  put(local: string | Source, remote = '', options: CopyOptions = {}): Promise<TransferResult> {
    return handled(this.#put(local, remote, options));
  }

  async #put(local: string | Source, remote: string, options: CopyOptions) {
    if (typeof local !== 'string') {
      if (Object(local) !== local)
        throw invalidArgument(`Give put a path or a source, not ${local}`);
      const name = local instanceof Blob ? (local as Partial<File>).name : undefined;
      return this.#upload(local, { path: remote, name }, options);
    }
    const disk = await this.#disk();
    const pipe = await disk.source(local);
    return pipe
      ? this.#upload(pipe.stream, { path: remote, name: pipe.name }, options)
      : disk.put(this.dispatcher, [local], remote, false, options);
  }

  async #upload(source: Source, request: messages.PutRequest, options: CopyOptions) {
    const reader = openSource(source, () => {});
    const all = async () => ({
      offset: 0,
      hash: this.platform.hash(),
      chunks: chunksOf(reader),
    });
    try {
      checkForStream(options);
      return await upload(this.dispatcher, { ...request, size: reader.size }, all, options);
    } finally {
      reader.release();
    }
  }

  /** Stores several local files and folders in one folder of the hub, each under its own name. */
  putAll(
    locals: readonly string[],
    folder = '',
    options: CopyOptions = {},
  ): Promise<TransferResult> {
    // A name alone is a folder here, even if another hub has that name.
    const inside = folder.includes('/') ? folder.replace(/\/*$/, '/') : folder && `./${folder}/`;
    return handled(this.#copyAll('put', locals, inside, options));
  }

  /** Fetches a file or folder to a local path, as safely as `put` stores it, or a file to a writable. */
  get(
    remote: string,
    local: string | Destination = '',
    options: CopyOptions = {},
  ): Promise<TransferResult> {
    return handled(this.#get(remote, local, options));
  }

  async #get(remote: string, local: string | Destination, options: CopyOptions) {
    if (typeof local !== 'string') return this.#download(remote, local, options);
    const disk = await this.#disk();
    const through = await disk.destination(local, options.signal);
    if (!through) return disk.get(this.dispatcher, [remote], local, false, options);
    return { ...(await this.#download(remote, through, options)), path: local };
  }

  async #download(remote: string, destination: Destination, options: CopyOptions) {
    const writer = new StreamWriter(destination);
    const fill: Receive = async ({ size: total }, chunks) => {
      const hash = this.platform.hash();
      let bytes = 0;
      options.onProgress?.({ bytes, total });
      const sha256 = await untilDigest(chunks, async (part) => {
        hash.update(part);
        bytes += part.length;
        await writer.writeBehind(part);
        options.onProgress?.({ bytes, total });
      });
      checkDigest(hex(hash.digest()), sha256, remote);
      await writer.end();
      return { path: remote, size: bytes, sha256 };
    };
    // The writable may stall, and must not keep us from noticing a cancel or a lost connection.
    const { signal } = options;
    const unwatch = signal && whenAborted(signal, () => writer.abort(canceledBy(signal)));
    try {
      checkForStream(options);
      const receive: Receive = (start, chunks, failed) =>
        Promise.race([fill(start, chunks, failed), failed]);
      return await download(this.dispatcher, remote, undefined, receive, options);
    } catch (error) {
      writer.abort(coded(error, 'CANCELED', 'The transfer stopped'));
      throw error;
    } finally {
      unwatch?.();
    }
  }

  /** Fetches several files and folders into one local folder. The hub expands `*`, `?` and `[…]` in them. */
  getAll(
    remotes: readonly string[],
    folder = '',
    options: CopyOptions = {},
  ): Promise<TransferResult> {
    return handled(this.#copyAll('get', remotes, folder, options));
  }

  async #copyAll(way: 'put' | 'get', sources: unknown, folder: string, options: CopyOptions) {
    if (!listOf(isText)(sources) || sources.length === 0)
      throw invalidArgument('The sources must be a list of one or more paths');
    return (await this.#disk())[way](this.dispatcher, sources, folder, true, options);
  }

  /** A file as a stream, which fails in place of ending if the file is missing or damaged. */
  read(remote: string, options: TransferOptions = {}): Readable {
    const { readable, writable } = this.platform.pipe();
    void this.get(remote, writable, options);
    return readable;
  }

  /** The entry of one file or folder. */
  async stat(path: string, { signal }: Cancelable = {}): Promise<FileEntry> {
    const options = { signal, meta: { path } };
    return messages.entry((await ask(this.dispatcher, messages.STAT, options, (line) => line))[0]);
  }

  /** What a folder holds, by name. For a file, that file alone. */
  async list(folder = '', options: ListOptions = {}): Promise<FileEntry[]> {
    const all: FileEntry[] = [];
    for await (const entry of this.entries(folder, options)) all.push(entry);
    return all;
  }

  /** As `list`, but each entry as it arrives. The hub is asked when the loop begins. */
  async *entries(
    folder = '',
    { signal, recursive, parts }: ListOptions = {},
  ): AsyncIterableIterator<FileEntry> {
    const name = recursive || parts ? messages.WALK : messages.LIST;
    const meta = { path: folder, recursive, parts };
    const conversation = open(this.dispatcher, name, { signal, meta });
    let line: unknown = null;
    try {
      await conversation.end();
      for (line = await conversation.hear(); line !== undefined; line = await conversation.hear())
        yield messages.entry(line);
    } catch (error) {
      throw name === messages.WALK && isTooOld(error) ? tooOld('such a listing') : error;
    } finally {
      if (line !== undefined)
        conversation.abort(new MuxlineError('CANCELED', 'The reader has left'));
    }
  }

  /** Makes a folder, and those above it. One that is there already is left as it is. */
  async makeFolder(path: string, { signal }: Cancelable = {}): Promise<void> {
    await ask(this.dispatcher, messages.MAKE_FOLDER, { signal, meta: { path } }, () => {});
  }

  /** Moves a file or folder to `to`, or into it if that is a folder or ends in `/`. Resolves with its new path. */
  async move(from: string, to: string, { signal }: Cancelable = {}): Promise<string> {
    const options = { signal, meta: { path: from, paths: [to] } };
    const [moved] = await ask(this.dispatcher, messages.MOVE, options, (line) => line).catch(
      (error) => Promise.reject(isTooOld(error) ? tooOld('moving files') : error),
    );
    return messages.pathRequest(moved).path;
  }

  /** Removes a file or an empty folder; with `recursive`, a folder and all in it. */
  async remove(
    remote: string,
    { recursive, signal }: Cancelable & { recursive?: boolean } = {},
  ): Promise<void> {
    await ask(
      this.dispatcher,
      messages.REMOVE,
      { signal, meta: { path: remote, recursive } },
      () => {},
    );
  }

  #disk(): Promise<DiskTransfers> {
    if (this.platform.disk) return this.platform.disk();
    throw invalidArgument('There are no local paths here. Pass a Blob or a stream');
  }
}

/** Above all, a dry run must not go ahead for real. */
function checkForStream(options: CopyOptions): void {
  if (options.dryRun || options.delete || options.preserve || options.exclude?.length)
    throw invalidArgument('A stream or a pipe cannot preserve, exclude, delete or run dry');
}

async function* chunksOf(reader: SourceReader): AsyncGenerator<Uint8Array> {
  for (let chunk = await reader.read(); chunk; chunk = await reader.read()) yield chunk;
}

export const filesAtPeer = defineService({
  name: 'muxline/files',
  peer: ({ dispatcher, core }) =>
    new Files(dispatcher, core.platform as ServicePlatform & FilesPlatform<unknown>),
});
