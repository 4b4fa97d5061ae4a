// A file being received. Its bytes go to a part file, which takes the file's name only when it is whole,
// checked and on disk.
import { createHash } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { canceledBy } from '../../../base/abort.js';
import { handled } from '../../../base/deadlines.js';
import { invalidArgument, MuxlineError } from '../../../base/errors.js';
import { Slots } from '../../../base/slots.js';
import { checkDigest, DamagedError } from '../digest.js';
import * as fs from './descriptors.js';
import { ifMissing, isOutOfSpace, systemCode } from './disk-error.js';
import { longestPart, NEW_FILE, partPathOf, removeParts } from './parts.js';
import type { Facts } from './scout.js';

/** Pieces are gathered into one write of about this much, while the write before is under way. */
const WRITE_BYTES = 512 * 1024;
const WRITE_PIECES = 128;
/** The disk is kept busy all along, so that little is left for the flush at the end. */
const FLUSH_BYTES = 16 * 1024 * 1024;
export const PERMISSIONS = 0o777;
const OWNER_READS_AND_WRITES = 0o600;

/** A flush holds one of Node's four threads for long. One is left for everything else. */
const flushes = new Slots(3);

/** What `preserve` copies. */
export interface Attributes {
  mode: number;
  modifiedMs: number;
}

export interface Target {
  /** With every link followed. */
  path: string;
  /** The path as the user knows it. */
  label: string;
  /** What is there now. */
  old: Facts | undefined;
  /** False if it is known that no earlier try has left anything. */
  mayHaveParts: boolean;
  /** Whether to keep the part file if the transfer is interrupted. */
  resumable: boolean;
  maxBytes: number;
  attributes?: Attributes;
}

export function checkReplaceable(old: Facts | undefined, label: string): void {
  if (old && !old.isFile()) throw invalidArgument(`"${label}" exists and is not a regular file`);
}

export function checkSize(size: number, { label, maxBytes }: Pick<Target, 'label' | 'maxBytes'>) {
  if (size <= maxBytes) return;
  const why = `"${label}" is larger than the hub's maxUploadBytes (${maxBytes})`;
  throw new DamagedError('LIMIT_EXCEEDED', why);
}

/** Makes a folder and those above it, so that they last through a power cut. */
export async function makeFolders(path: string): Promise<void> {
  const first = await mkdir(path, { recursive: true });
  for (let made = path; first !== undefined && made.length >= first.length; made = dirname(made))
    await fs.flushFolder(dirname(made));
}

export class TargetFile {
  size = 0;
  readonly #hash = createHash('sha256');
  #gathered: Uint8Array[] = [];
  #writtenBytes = 0;
  #writing: Promise<void> | undefined;
  #flushing: Promise<void> | undefined;
  #flushAt = FLUSH_BYTES;

  private constructor(
    private readonly target: Target,
    private readonly fd: number,
    private readonly signal: AbortSignal,
  ) {}

  /**
   * Replaces the target with its part's first `keep` bytes and what `fill` adds. `fill` returns the
   * SHA-256 that the whole must have. The caller has the claim on the target, and flushes its folder.
   */
  static async write(
    target: Target,
    keep: number,
    signal: AbortSignal,
    fill: (file: TargetFile) => Promise<string>,
  ): Promise<{ size: number; sha256: string }> {
    const { path, label, old, attributes } = target;
    const part = partPathOf(path);
    const earlier = keep > 0 ? await setAside(path) : undefined;
    if (!earlier && target.mayHaveParts) await removeParts(path);
    // A private file's new contents are private from their first byte.
    const mode = attributes?.mode ?? old?.mode;
    const fd = await create(part, mode && (mode & PERMISSIONS) | OWNER_READS_AND_WRITES);
    const file = new TargetFile(target, fd, signal);
    let own: BigIntStats | undefined;
    const owns = async (): Promise<boolean> =>
      (await fs.lstat(part, { bigint: true }).catch(ifMissing))?.ino === own?.ino;
    try {
      own = await fs.fstat(fd, { bigint: true });
      if (old) await keepOwner(fd, own, old);
      if (earlier) await file.#takeOver(earlier, keep);
      const sha256 = await fill(file);
      checkDigest(file.#hash.digest('hex'), sha256, label);
      await file.#settle();
      if (mode !== undefined) await fs.fchmod(fd, mode & PERMISSIONS);
      if (attributes) await fs.futimes(fd, new Date(), fs.secondsOf(attributes.modifiedMs));
      await flushes.run(() => fs.fsync(fd));
      if (!(await owns()))
        throw new MuxlineError('CANCELED', `Another process took over the transfer of "${label}"`);
      await fs.rename(part, path);
      return { size: file.size, sha256 };
    } catch (error) {
      const useless = !target.resumable || error instanceof DamagedError || isOutOfSpace(error);
      await file.#settle().catch(() => {});
      await file.#flushing?.catch(() => {});
      if ((useless || file.size === 0) && (await owns()))
        await (useless ? removeParts(path) : fs.unlink(part));
      throw error;
    } finally {
      await fs.close(fd);
    }
  }

  /** The bytes must stay as they are. If it returns a promise, the next must wait for that. */
  add(bytes: Uint8Array): Promise<void> | undefined {
    this.#gather(bytes);
    this.#hash.update(bytes);
    const full = this.size - this.#writtenBytes >= WRITE_BYTES;
    return full || this.#gathered.length >= WRITE_PIECES ? this.#write() : undefined;
  }

  /** Adds a range of another file. If that has changed, the check at the end finds out. */
  async copy(fd: number, from: number, size: number, copied?: (bytes: number) => void) {
    for await (const block of fs.readBlocks(fd, from, from + size)) {
      if (this.signal.aborted) throw canceledBy(this.signal);
      this.#gather(block);
      await this.#write();
      this.#hash.update(block);
      await this.#writing;
      copied?.(block.length);
    }
  }

  #gather(bytes: Uint8Array): void {
    checkSize(this.size + bytes.length, this.target);
    this.size += bytes.length;
    this.#gathered.push(bytes);
  }

  /** Resolves when the write has begun. */
  async #write(): Promise<void> {
    await this.#writing;
    this.#writing = handled(fs.writeAll(this.fd, this.#gathered, this.#writtenBytes));
    this.#gathered = [];
    this.#writtenBytes = this.size;
    if (this.size < this.#flushAt) return;
    // An error is reported to one flush alone, so the last waits for this one's outcome.
    this.#flushAt = Infinity;
    const flushed = flushes.run(() => fs.fdatasync(this.fd));
    this.#flushing = handled(
      flushed.then(() => {
        this.#flushAt = this.size + FLUSH_BYTES;
      }),
    );
  }

  async #settle(): Promise<void> {
    if (this.size > this.#writtenBytes) await this.#write();
    await this.#writing;
    await this.#flushing;
  }

  /** The old part is never written to: another process may still have it open, and go on after our rename. */
  async #takeOver(earlier: string, keep: number): Promise<void> {
    const fd = await fs.open(earlier, fs.READING);
    await this.copy(fd, 0, keep).finally(() => fs.close(fd));
    await fs.unlink(earlier).catch(ifMissing);
  }
}

/** Makes room for a new part file, and returns where the old one is. */
async function setAside(path: string): Promise<string | undefined> {
  const part = partPathOf(path);
  const longest = await longestPart(path);
  if (longest?.path !== part) return longest?.path;
  await fs.rename(part, partPathOf(part));
  return partPathOf(part);
}

async function create(part: string, mode: number | undefined): Promise<number> {
  try {
    return await fs.open(part, NEW_FILE, mode);
  } catch (error) {
    if (systemCode(error) === 'EEXIST') await fs.unlink(part);
    else if (systemCode(error) === 'ENOENT') await makeFolders(dirname(part));
    else throw error;
    return fs.open(part, NEW_FILE, mode);
  }
}

/** Only root may give a file away, and others may choose among their own groups. */
async function keepOwner(fd: number, own: BigIntStats, { uid, gid }: Facts): Promise<void> {
  if (Number(own.uid) === uid && Number(own.gid) === gid) return;
  await fs
    .fchown(fd, uid, gid)
    .catch(() => fs.fchown(fd, -1, gid))
    .catch(() => {});
}
