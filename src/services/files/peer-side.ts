import { canceledBy, whenAborted } from '../../dispatcher/abort.js';
import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import { openSource, type SourceReader, StreamWriter } from '../../dispatcher/streams.js';
import type { Destination, Source } from '../../dispatcher/types.js';
import { coded, invalidArgument } from '../../wire/errors.js';
import type { ServicePlatform } from '../platform.js';
import { handled } from '../waiting.js';
import { DigestCheck, type Hash } from './digest.js';
import type { FileEntry } from './messages.js';
import * as messages from './messages.js';
import {
  ask,
  download,
  type Receive,
  type TransferOptions,
  type TransferResult,
  upload,
} from './transfer.js';

/** What a call takes that moves no file. */
type Cancelable = Pick<TransferOptions, 'signal'>;

/** Transfers by local path, where there is a disk. */
export interface Disk {
  put(
    dispatcher: Dispatcher,
    local: string,
    remote: string,
    options: TransferOptions,
  ): Promise<TransferResult>;
  get(
    dispatcher: Dispatcher,
    remote: string,
    local: string,
    options: TransferOptions,
  ): Promise<TransferResult>;
}

/** What each entry point passes in. */
export interface FilesPlatform<Readable> extends Pick<ServicePlatform<Readable>, 'pipe'> {
  hash(): Hash;
  disk?(): Promise<Disk>;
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
   * by a whole, checked file. A put from a path goes on where an interrupted one stopped.
   */
  put(local: string | Source, remote = '', options: TransferOptions = {}): Promise<TransferResult> {
    return handled(this.#put(local, remote, options));
  }

  async #put(
    local: string | Source,
    remote: string,
    options: TransferOptions,
  ): Promise<TransferResult> {
    if (typeof local === 'string')
      return (await this.#disk()).put(this.dispatcher, local, remote, options);
    const reader = openSource(local, () => {});
    const name = local instanceof Blob ? (local as Partial<File>).name : undefined;
    const all = async () => ({ offset: 0, hash: this.platform.hash(), chunks: chunksOf(reader) });
    try {
      return await upload(this.dispatcher, { path: remote, name, size: reader.size }, all, options);
    } finally {
      reader.release();
    }
  }

  /** Fetches a file or folder to a local path, as safely as `put` stores it, or a file to a writable. */
  get(
    remote: string,
    local: string | Destination = '',
    options: TransferOptions = {},
  ): Promise<TransferResult> {
    return handled(this.#get(remote, local, options));
  }

  async #get(
    remote: string,
    local: string | Destination,
    options: TransferOptions,
  ): Promise<TransferResult> {
    if (typeof local === 'string')
      return (await this.#disk()).get(this.dispatcher, remote, local, options);
    const writer = new StreamWriter(local);
    const fill: Receive = async ({ size: total }, chunks) => {
      const check = new DigestCheck(this.platform.hash(), remote);
      let bytes = 0;
      for await (const chunk of chunks) {
        for (const part of check.push(chunk)) {
          await writer.write(part);
          bytes += part.length;
        }
        options.onProgress?.({ bytes, total });
      }
      const sha256 = check.finish();
      await writer.end();
      return { path: remote, size: bytes, sha256 };
    };
    // The writable may stall, and must not keep us from noticing a cancel or a lost connection.
    const { signal } = options;
    const unwatch = signal && whenAborted(signal, () => writer.abort(canceledBy(signal)));
    try {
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

  /** A file as a stream, which fails in place of ending if the file is missing or damaged. */
  read(remote: string, options: TransferOptions = {}): Readable {
    const { readable, writable } = this.platform.pipe();
    void this.get(remote, writable, options);
    return readable;
  }

  /** What a folder holds, by name. For a file, that file alone. */
  list(folder = '', { signal }: Cancelable = {}): Promise<FileEntry[]> {
    return ask(this.dispatcher, messages.LIST, { signal, meta: { path: folder } }, messages.entry);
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

  #disk(): Promise<Disk> {
    if (this.platform.disk) return this.platform.disk();
    throw invalidArgument('There are no local paths here. Pass a Blob or a stream');
  }
}

async function* chunksOf(reader: SourceReader): AsyncGenerator<Uint8Array> {
  for (let chunk = await reader.read(); chunk; chunk = await reader.read()) yield chunk;
}
