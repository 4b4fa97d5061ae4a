import { canceledBy } from '../../../dispatcher/abort.js';

/** Lets a few go on at once. Those who wait are open streams, which the dispatcher bounds. */
export class Slots {
  readonly #waiting = new Set<() => void>();

  constructor(private free: number) {}

  async take(signal: AbortSignal): Promise<void> {
    if (signal.aborted) throw canceledBy(signal);
    if (this.free > 0) return void this.free--;
    await new Promise<void>((resolve, reject) => {
      this.#waiting.add(resolve);
      signal.addEventListener(
        'abort',
        () => this.#waiting.delete(resolve) && reject(canceledBy(signal)),
      );
    });
  }

  give(): void {
    const [next] = this.#waiting;
    if (next && this.#waiting.delete(next)) next();
    else this.free++;
  }
}
