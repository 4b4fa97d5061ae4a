// A file being received. Its bytes go to a part file beside it, which takes its name only when it
// is whole, checked and on disk. A part file is just the file's first bytes, and has no format.
import { createHash, type Hash, randomUUID } from 'node:crypto';
import { constants } from 'node:fs';
import { copyFile, type FileHandle, lstat, mkdir, open, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { canceledBy, whenAborted } from '../../../dispatcher/abort.js';
import type { Progress } from '../../../dispatcher/types.js';
import { invalidArgument, MuxlineError } from '../../../wire/errors.js';
import { DamagedError, DigestCheck } from '../digest.js';
import type { Held, Stored } from '../messages.js';
import { ifMissing, isOutOfSpace } from './disk-error.js';
import { hashStart } from './source-file.js';

const {
  COPYFILE_EXCL,
  COPYFILE_FICLONE,
  O_CREAT,
  O_EXCL,
  O_NOFOLLOW,
  O_NONBLOCK,
  O_RDONLY,
  O_WRONLY,
} = constants;

export function isPartName(name: string): boolean {
  return /^\.muxline-[0-9a-f]{16}\.part$/i.test(name);
}

/** Named by a hash, because the file's own name may be as long as a name can be. */
export function partPathOf(path: string): string {
  const key = createHash('sha256').update(basename(path)).digest('hex').slice(0, 16);
  return join(dirname(path), `.muxline-${key}.part`);
}

export interface TargetOptions {
  /** The path as the user knows it. */
  label: string;
  /** Whether to keep the part file if the transfer is interrupted. */
  resumable: boolean;
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}

/** The transfers of this process, by target. */
const writing = new Map<string, { stop: AbortController; done: Promise<unknown> }>();

/**
 * Runs `work` as the only writer of `path`. An earlier writer is stopped: it is most often the same
 * user's last try, on a link whose loss we have yet to notice. `work` must end when `signal` aborts.
 */
export function withTarget<Result>(
  path: string,
  options: TargetOptions,
  work: (target: TargetFile, signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const { signal, label } = options;
  if (signal?.aborted) return Promise.reject(canceledBy(signal));
  const earlier = writing.get(path);
  earlier?.stop.abort(new Error(`a newer transfer of "${label}" took over`));
  const stop = new AbortController();
  const unwatch = signal && whenAborted(signal, () => stop.abort(signal.reason));
  const run = async (): Promise<Result> => {
    await earlier?.done;
    try {
      if (stop.signal.aborted) throw canceledBy(stop.signal);
      return await work(new TargetFile(path, { ...options, signal: stop.signal }), stop.signal);
    } finally {
      unwatch?.();
      if (writing.get(path)?.stop === stop) writing.delete(path);
    }
  };
  const result = run();
  writing.set(path, { stop, done: result.catch(() => {}) });
  return result;
}

export class TargetFile {
  readonly #partPath: string;
  #heldHash: Hash = createHash('sha256');

  constructor(
    private readonly path: string,
    private readonly options: TargetOptions,
  ) {
    this.#partPath = partPathOf(path);
  }

  /** What an earlier try left. */
  async held(): Promise<Held> {
    let offset = 0;
    const flags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK;
    const handle =
      this.options.resumable && (await open(this.#partPath, flags).catch(() => undefined));
    if (handle) {
      try {
        offset = (await handle.stat()).size;
        this.#heldHash = await hashStart(handle, offset, this.options.signal);
      } finally {
        await handle.close();
      }
    }
    return { offset, sha256: this.#heldHash.copy().digest('hex') };
  }

  async receive(
    { offset, size: total }: { offset: number; size?: number },
    chunks: AsyncIterable<Uint8Array>,
  ): Promise<Stored> {
    const partPath = this.#partPath;
    const { label, resumable } = this.options;
    const old = await stat(this.path).catch(ifMissing);
    if (old && !old.isFile()) throw invalidArgument(`"${label}" exists and is not a regular file`);
    await mkdir(dirname(this.path), { recursive: true });
    // A private file's new contents are private from their first byte.
    const handle = await claimPart(partPath, offset, old && (old.mode & 0o777) | 0o600);
    try {
      const stored = await this.#fill(handle, offset, total, chunks);
      if (old) await handle.chmod(old.mode & 0o777);
      await handle.sync();
      if (!(await this.#owns(handle))) {
        throw new MuxlineError('CANCELED', `Another process took over the transfer of "${label}"`);
      }
      await rename(partPath, this.path);
      await syncFolder(dirname(this.path));
      return stored;
    } catch (error) {
      const useless = !resumable || error instanceof DamagedError || isOutOfSpace(error);
      if (useless && (await this.#owns(handle))) await rm(partPath, { force: true });
      throw error;
    } finally {
      await handle.close();
    }
  }

  async #fill(
    handle: FileHandle,
    offset: number,
    total: number | undefined,
    chunks: AsyncIterable<Uint8Array>,
  ): Promise<Stored> {
    const { label, onProgress } = this.options;
    const { fillFile } = await import('./file-sink.js');
    const check = new DigestCheck(offset === 0 ? createHash('sha256') : this.#heldHash, label);
    let size = offset;
    const count = (bytes: number): void => {
      size += bytes;
      if (total !== undefined && size > total) throw wrongSize(label, total);
      onProgress?.({ bytes: size, total });
    };
    count(0);
    await fillFile(chunks, check, count, handle.fd, offset);
    const sha256 = check.finish();
    if (total !== undefined && size < total) throw wrongSize(label, total);
    return { path: label, size, sha256 };
  }

  async #owns(handle: FileHandle): Promise<boolean> {
    const named = await lstat(this.#partPath, { bigint: true }).catch(ifMissing);
    return named?.ino === (await handle.stat({ bigint: true })).ino;
  }
}

/**
 * Opens a new part file that holds the first `keep` bytes of the old one. It is never the old file
 * itself, which another process may still have open and could go on writing after our rename.
 * Where the file system can share blocks, the copy costs nothing.
 */
async function claimPart(
  path: string,
  keep: number,
  mode: number | undefined,
): Promise<FileHandle> {
  if (keep === 0) {
    await rm(path, { force: true });
    return open(path, O_WRONLY | O_CREAT | O_EXCL, mode);
  }
  const copy = partPathOf(`${path}${randomUUID()}`);
  let handle: FileHandle | undefined;
  try {
    await copyFile(path, copy, COPYFILE_EXCL | COPYFILE_FICLONE);
    handle = await open(copy, O_WRONLY | O_NOFOLLOW);
    await handle.truncate(keep);
    await rename(copy, path);
    return handle;
  } catch (error) {
    await handle?.close();
    await rm(copy, { force: true });
    // With no room for the copy, the next try starts afresh rather than failing in the same way.
    if (isOutOfSpace(error)) await rm(path, { force: true });
    throw error;
  }
}

function wrongSize(label: string, total: number): MuxlineError {
  return new DamagedError('INVALID_ARGUMENT', `"${label}" does not have its stated ${total} bytes`);
}

/** Makes a rename last through a power cut, on systems where a folder can be opened. */
async function syncFolder(path: string): Promise<void> {
  const handle = await open(path, 'r').catch(() => undefined);
  await handle?.sync().catch(() => {});
  await handle?.close();
}
