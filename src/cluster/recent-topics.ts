import { RECENT_TOPICS } from '../base/limits.js';
import { isWildcard, matches } from '../service/routing/patterns.js';

/** When this hub's peers last published on each topic. */
export class RecentTopics {
  #newer = new Map<string, number>();
  #older = new Map<string, number>();
  /** No topic that has been forgotten was published on after this. */
  #forgottenAt = -Infinity;
  #turnedAt = -Infinity;

  add(topic: string, now: number): void {
    if (this.#newer.set(topic, now).size < RECENT_TOPICS) return;
    [this.#older, this.#newer] = [this.#newer, new Map()];
    [this.#forgottenAt, this.#turnedAt] = [this.#turnedAt, now];
  }

  /** Never too early. Minus infinity if nothing that matches has been published. */
  lastFor(pattern: string): number {
    if (!isWildcard(pattern))
      return this.#newer.get(pattern) ?? this.#older.get(pattern) ?? this.#forgottenAt;
    let last = this.#forgottenAt;
    for (const times of [this.#older, this.#newer]) {
      for (const [topic, at] of times) if (at > last && matches(pattern, topic)) last = at;
    }
    return last;
  }
}
