import { canceledBy, whenAborted } from '../../../base/abort.js';
import { MuxlineError } from '../../../base/errors.js';
import { APP_VALUES_BYTES, MESSAGE_OVERHEAD_BYTES } from '../../../base/limits.js';

/** What an app has stored for others to read. */
export class Values {
  size = 0;
  readonly #values = new Map<string, string>();
  readonly #waiting = new Set<() => void>();
  #ended: MuxlineError | undefined;

  get(key: string): string | undefined {
    return this.#values.get(key);
  }

  /** Without a value, removes the key. */
  set(key: string, value: string | undefined): void {
    const size = this.size - costOf(key, this.#values.get(key)) + costOf(key, value);
    if (size > APP_VALUES_BYTES) {
      throw new MuxlineError(
        'LIMIT_EXCEEDED',
        `An app's values may take ${APP_VALUES_BYTES} bytes`,
      );
    }
    this.size = size;
    if (value === undefined) this.#values.delete(key);
    else this.#values.set(key, value);
    for (const look of [...this.#waiting]) look();
  }

  clear(): void {
    this.#values.clear();
    this.size = 0;
    for (const look of [...this.#waiting]) look();
  }

  /** Until the key is there, or else until it is not. */
  waitFor(key: string, signal: AbortSignal, there = true): Promise<string | undefined> {
    return new Promise((resolve, reject) => {
      const look = (): void => {
        const value = this.#values.get(key);
        const met = (value !== undefined) === there;
        if (!met && !this.#ended && !signal.aborted) return;
        this.#waiting.delete(look);
        unwatch();
        if (!met) reject(this.#ended ?? canceledBy(signal));
        else resolve(value);
      };
      const unwatch = whenAborted(signal, look);
      this.#waiting.add(look);
      look();
    });
  }

  /** Nothing more will be stored. */
  end(error: MuxlineError): void {
    this.#ended = error;
    for (const look of [...this.#waiting]) look();
  }
}

function costOf(key: string, value: string | undefined): number {
  return value === undefined ? 0 : Buffer.byteLength(key + value) + MESSAGE_OVERHEAD_BYTES;
}
