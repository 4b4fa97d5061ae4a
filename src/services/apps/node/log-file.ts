import { createWriteStream, mkdirSync, type WriteStream } from 'node:fs';
import { join } from 'node:path';
import type { Clock } from '../../../base/clock.js';
import { describe } from '../../../base/errors.js';

const WRITE_BEHIND_BYTES = 1024 * 1024;
/** After a failure, output is dropped for this long before the file is tried again. */
const REOPEN_MS = 500;

/** All of an app's output. A log that cannot be written is reported, does not stop the app, and goes on when it can. */
export class LogFile {
  /** Called when `full` has become false. */
  onRoom: () => void = () => {};
  readonly #path: string;
  #file: WriteStream | undefined;
  #closed: Promise<unknown> | undefined;
  #handedOver: Promise<void> | undefined;
  /** Of the app's output: what the open file has been given, and what no file has taken. */
  #givenBytes = 0;
  #missedBytes = 0;
  #failure: { at: number; reason: string } | undefined;

  constructor(
    private readonly folder: string,
    name: string,
    id: number,
    private readonly clock: Clock,
    private readonly failed: (reason: string) => void,
  ) {
    this.#path = join(folder, `${name.replace(/[/\\]/g, '_')}.${id}.log`);
    this.#open();
  }

  get full(): boolean {
    return this.#file?.writableNeedDrain === true;
  }

  write(bytes: Uint8Array): void {
    if (!this.#file && this.clock.now() - (this.#failure?.at ?? 0) >= REOPEN_MS) this.#open();
    if (this.#file) this.#givenBytes += bytes.length;
    else this.#missedBytes += bytes.length;
    this.#file?.write(bytes);
  }

  /** For after the file has been renamed. */
  reopen(): void {
    const [old, closed] = [this.#file, this.#closed];
    if (!old || old.writableEnded) return;
    if (old.writableCorked) return void this.#handedOver?.then(() => this.reopen());
    // Nothing is written to the new one until the old is whole, in case they are the same.
    const file = this.#open();
    file.cork();
    old.end();
    this.#handedOver = closed?.then(() => file.uncork());
    this.onRoom();
  }

  async close(): Promise<void> {
    if (!this.#file && this.#missedBytes > 0) this.#open();
    do await this.#handedOver;
    while (this.#file?.writableCorked);
    this.#file?.end();
    await this.#closed;
  }

  #open(): WriteStream {
    try {
      mkdirSync(this.folder, { recursive: true });
    } catch {
      // Opening the file says why.
    }
    // Appended to, because a restarted hub gives out the same ids again.
    const file = createWriteStream(this.#path, { flags: 'a', highWaterMark: WRITE_BEHIND_BYTES });
    const missed = this.#missedBytes;
    const gap = `\n[${missed} bytes of output are missing here: ${this.#failure?.reason}]\n`;
    const noteBytes = missed > 0 ? Buffer.byteLength(gap) : 0;
    if (missed > 0) file.write(gap);
    this.#file = file;
    this.#givenBytes = this.#missedBytes = 0;
    this.#closed = new Promise<void>((resolve) => file.once('close', resolve));
    file.on('drain', () => this.onRoom());
    file.on('error', (error) => {
      const reason = describe(error);
      if (file !== this.#file) return this.failed(reason);
      const written = file.bytesWritten - noteBytes;
      if (written > 0 || reason !== this.#failure?.reason) this.failed(reason);
      this.#missedBytes = written < 0 ? missed + this.#givenBytes : this.#givenBytes - written;
      this.#failure = { at: this.clock.now(), reason };
      this.#file = undefined;
      this.onRoom();
    });
    return file;
  }
}
