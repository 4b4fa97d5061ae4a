import { type Deferred, deferred } from './deadlines.js';

/** Counts work under way, for whoever must wait until there is none. */
export class Workload {
  size = 0;
  #idle: Deferred<void> | undefined;

  begin(): void {
    this.size++;
  }

  end(): void {
    if (--this.size > 0) return;
    this.#idle?.resolve();
    this.#idle = undefined;
  }

  /** Work that follows on at once from the last counts as part of it. */
  async idle(): Promise<void> {
    while (this.size > 0) {
      this.#idle ??= deferred();
      await this.#idle.promise;
    }
  }
}
