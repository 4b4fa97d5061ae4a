// Values that took long to make, a file each. docs/reference/data.md gives the format.
import { createHash, randomUUID } from 'node:crypto';
import { mkdir, open, readdir, rename, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { layOut, unpack } from '../services/data/packing.js';
import type { Entry } from './memory-cache.js';
import { areCurrent, type Stamps, stampOf } from './sources.js';

const MAGIC = Buffer.from('MXLC\0\x01');
const DIGEST_BYTES = 32;
const PREFIX_BYTES = MAGIC.length + 4;
const OURS = /^[0-9a-f]{64}\.(entry|[0-9a-f-]{36}\.part)$/;
/** A part file that is this old was left by a process that died. */
const ABANDONED_MS = 3_600_000;
/** What a file takes of a disk, however small it is. */
const BLOCK_BYTES = 4096;

/** Values by key, in a folder. Beyond its bound, those longest unused go. */
export class DiskCache {
  /** Unknown until the folder has been looked through. Other processes may add to it meanwhile. */
  #bytes: number | undefined;
  #trimming: Promise<void> = Promise.resolve();

  /** @internal */
  constructor(
    private readonly folder: string,
    /** The bound on all its entries. */
    readonly maxBytes: number,
  ) {}

  /** It is a miss from when any of the files in `sources` changes. False if it is too large to keep. */
  async save(key: string, value: unknown, sources: readonly string[] = []): Promise<boolean> {
    const stamps = Object.fromEntries(
      await Promise.all(sources.map(async (path) => [path, await stampOf(path)])),
    );
    return this.saveEntry(key, { packed: await pack(value), stamps });
  }

  /** Undefined if it is missing, stale, damaged or of another format. */
  // biome-ignore lint/suspicious/noExplicitAny: only the caller knows what it saved
  async load<Value = any>(key: string): Promise<Value | undefined> {
    const entry = await this.loadEntry(key);
    return entry && (unpack(entry.packed) as Value);
  }

  /** Removes every entry. */
  async clear(): Promise<void> {
    for (const { path } of await this.#files()) await rm(path, { force: true });
    this.#bytes = undefined;
  }

  /** @internal */
  async saveEntry(key: string, { packed, stamps }: Entry): Promise<boolean> {
    const path = this.#pathOf(key);
    const head = Buffer.from(JSON.stringify({ key, stamps }));
    const prefix = Buffer.concat([MAGIC], PREFIX_BYTES);
    prefix.writeUInt32BE(head.length, MAGIC.length);
    const size = costOf(PREFIX_BYTES + head.length + packed.length + DIGEST_BYTES);
    if (size > this.maxBytes) {
      await rm(path, { force: true });
      return false;
    }
    function* chunks(): Generator<Uint8Array> {
      const hash = createHash('sha256').update(prefix).update(head);
      yield Buffer.concat([prefix, head]);
      for (let at = 0; at < packed.length; at += STEP_BYTES) {
        const chunk = packed.subarray(at, at + STEP_BYTES);
        hash.update(chunk);
        yield chunk;
      }
      yield hash.digest();
    }
    const part = path.replace(/entry$/, `${randomUUID()}.part`);
    await mkdir(this.folder, { recursive: true });
    try {
      await writeFile(part, chunks(), { flag: 'wx' });
      await rename(part, path);
    } finally {
      await rm(part, { force: true });
    }
    const trim = (): Promise<void> => this.#trim(size, path);
    this.#trimming = this.#trimming.then(trim, trim);
    await this.#trimming;
    return true;
  }

  /** @internal */
  async loadEntry(key: string): Promise<Entry | undefined> {
    const path = this.#pathOf(key);
    const entry = await readEntry(path, key).catch(() => undefined);
    if (entry) await utimes(path, new Date(), new Date()).catch(() => {});
    return entry;
  }

  /** JSON keeps half of a surrogate pair apart from U+FFFD. */
  #pathOf(key: string): string {
    return join(
      this.folder,
      `${createHash('sha256').update(JSON.stringify(key)).digest('hex')}.entry`,
    );
  }

  /** Those that were used longest ago go first, and enough of them that this is rare. */
  async #trim(added: number, newest: string): Promise<void> {
    if (this.#bytes !== undefined) this.#bytes += added;
    if (this.#bytes !== undefined && this.#bytes <= this.maxBytes) return;
    const files = (await this.#files()).sort((a, b) => a.usedMs - b.usedMs);
    let bytes = files.reduce((sum, { size }) => sum + size, 0);
    const goal = bytes > this.maxBytes ? 0.9 * this.maxBytes : bytes;
    for (const { path, size, usedMs } of files) {
      const due = path.endsWith('.part')
        ? Date.now() - usedMs > ABANDONED_MS
        : bytes > goal && path !== newest;
      if (!due) continue;
      await rm(path, { force: true });
      bytes -= size;
    }
    this.#bytes = bytes;
  }

  async #files(): Promise<{ path: string; size: number; usedMs: number }[]> {
    const files = [];
    for (const name of await readdir(this.folder).catch(() => [])) {
      const path = join(this.folder, name);
      const stats = OURS.test(name) ? await stat(path).catch(() => undefined) : undefined;
      if (stats) files.push({ path, size: costOf(stats.size), usedMs: stats.mtimeMs });
    }
    return files;
  }
}

function costOf(size: number): number {
  return BLOCK_BYTES * Math.ceil(size / BLOCK_BYTES);
}

async function readEntry(path: string, key: string): Promise<Entry | undefined> {
  const file = await open(path);
  try {
    const { size } = await file.stat();
    const hash = createHash('sha256');
    let position = 0;
    const read = async (length: number, hashed = true): Promise<Buffer> => {
      if (position + length > size) throw new Error('It is cut short');
      const bytes = Buffer.from(new ArrayBuffer(length));
      for (let at = 0; at < length; ) {
        const { bytesRead } = await file.read(
          bytes,
          at,
          Math.min(STEP_BYTES, length - at),
          position,
        );
        if (bytesRead === 0) throw new Error('It is cut short');
        if (hashed) hash.update(bytes.subarray(at, at + bytesRead));
        at += bytesRead;
        position += bytesRead;
      }
      return bytes;
    };
    const prefix = await read(PREFIX_BYTES);
    if (!prefix.subarray(0, MAGIC.length).equals(MAGIC)) return undefined;
    const head: { key: string; stamps: Stamps } = JSON.parse(
      String(await read(prefix.readUInt32BE(MAGIC.length))),
    );
    if (head.key !== key || !(await areCurrent(head.stamps))) return undefined;
    const packed = await read(size - position - DIGEST_BYTES);
    return hash.digest().equals(await read(DIGEST_BYTES, false))
      ? { packed, stamps: head.stamps }
      : undefined;
  } finally {
    await file.close();
  }
}

/** The most that is copied or hashed before the event loop gets a turn. */
const STEP_BYTES = 2 * 1024 * 1024;

export async function pack(value: unknown): Promise<Uint8Array> {
  const { size, pieces } = layOut(value);
  const packed = new Uint8Array(size);
  for (const [start, bytes] of pieces) {
    for (let at = 0; at < bytes.length; at += STEP_BYTES) {
      if (at > 0) await nextTurn();
      packed.set(bytes.subarray(at, at + STEP_BYTES), start + at);
    }
  }
  return packed;
}
