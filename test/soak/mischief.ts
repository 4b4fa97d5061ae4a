// What goes on beside the soak's honest work, one thing at a time: a peer at its worst, and passing shortages.
import { spawnSync } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Child } from '../../bench/rpc.js';
import type { LoadApi } from '../../bench/strain/load.js';
import { WORST } from '../../bench/strain/worst.js';
import type { HubApi } from './hub.js';

const SHORTAGE_MS = 1500;
const REST_MS = 2000;

/** A disk of its own, which can be filled without harm. Only root gets one. */
export function scratchDisk(): { folder: string; own: boolean } {
  const folder = mkdtempSync(`${tmpdir()}/muxline-soak-`);
  const own = spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=1500m', 'soak', folder]).status === 0;
  process.on('exit', () => {
    if (own) spawnSync('umount', ['-l', folder]);
    rmSync(folder, { recursive: true, force: true });
  });
  return { folder, own };
}

export class Mischief {
  readonly done = new Map<string, number>();
  /** Odd during a shortage. */
  #phase = 0;
  #next = 0;
  readonly #kinds: [kind: string, run: () => Promise<unknown>][];

  constructor(hub: Child<HubApi>, rogue: Child<LoadApi>, disk: ReturnType<typeof scratchDisk>) {
    const descriptors = () => this.#shortage(() => hub.call('takeDescriptors', SHORTAGE_MS));
    const space = () => this.#shortage(() => fill(`${disk.folder}/filler`));
    this.#kinds = Object.keys(WORST).flatMap((name, at) => [
      disk.own && at % 2 ? ['full disks', space] : ['lacks of descriptors', descriptors],
      ['worst loads', () => rogue.call('worst', name)],
    ]);
  }

  async until(end: number): Promise<void> {
    while (performance.now() < end) {
      const [kind, run] = this.#kinds[this.#next++ % this.#kinds.length] as [string, () => unknown];
      await run();
      this.done.set(kind, (this.done.get(kind) ?? 0) + 1);
      await sleep(REST_MS);
    }
  }

  /** A job may be refused by name if it has met a shortage, and must work when it is tried after that. */
  async despite(job: () => Promise<void>): Promise<void> {
    const before = this.#phase;
    try {
      await job();
    } catch (error) {
      const met = before % 2 === 1 || this.#phase !== before;
      if (!met || Object(error).code !== 'LIMIT_EXCEEDED') throw error;
      this.done.set('jobs refused', (this.done.get('jobs refused') ?? 0) + 1);
      while (this.#phase % 2 === 1) await sleep(100);
      await this.despite(job);
    }
  }

  async #shortage(lasts: () => Promise<unknown>): Promise<void> {
    this.#phase++;
    await lasts();
    this.#phase++;
  }
}

async function fill(path: string): Promise<void> {
  spawnSync('fallocate', ['-l', '1300m', path]);
  const [fd, block] = [openSync(path, 'a'), Buffer.alloc(1024 * 1024)];
  for (const end = performance.now() + SHORTAGE_MS; performance.now() < end; await sleep(5)) {
    try {
      for (;;) writeSync(fd, block);
    } catch {
      // It is full, until a job removes its file.
    }
  }
  closeSync(fd);
  rmSync(path);
}
