import { createWriteStream, mkdirSync, type WriteStream } from 'node:fs';
import { join } from 'node:path';
import { describe } from '../../../base/errors.js';

const WRITE_BEHIND_BYTES = 1024 * 1024;

/** All of an app's output. A log that cannot be written is reported, and does not stop the app. */
export class LogFile {
  /** Called when `full` has become false. */
  onRoom: () => void = () => {};
  readonly #file: WriteStream;
  readonly #closed: Promise<void>;

  constructor(folder: string, name: string, id: number, failed: (reason: string) => void) {
    try {
      mkdirSync(folder, { recursive: true });
    } catch {
      // Opening the file says why.
    }
    // Appended to, because a restarted hub gives out the same ids again.
    const path = join(folder, `${name.replace(/[/\\]/g, '_')}.${id}.log`);
    this.#file = createWriteStream(path, { flags: 'a', highWaterMark: WRITE_BEHIND_BYTES })
      .on('drain', () => this.onRoom())
      .on('error', (error) => {
        failed(describe(error));
        this.onRoom();
      });
    this.#closed = new Promise((resolve) => this.#file.once('close', resolve));
  }

  get full(): boolean {
    return this.#file.writableNeedDrain;
  }

  write(bytes: Uint8Array): void {
    if (this.#file.writable) this.#file.write(bytes);
  }

  close(): Promise<void> {
    this.#file.end();
    return this.#closed;
  }
}
