// In a pattern, `*` stands for any run of characters, and all else for itself.
import { SetMap } from '../../base/tables.js';

/** The first character of the hub's own topics. No wildcard stands for it. */
export const RESERVED = '\x01';

export function isWildcard(pattern: string): boolean {
  return pattern.includes('*');
}

/** Each part is matched at its earliest place, which needs no backtracking. */
export function matches(pattern: string, topic: string): boolean {
  if (topic.startsWith(RESERVED) && !pattern.startsWith(RESERVED)) return false;
  const parts = pattern.split('*');
  if (parts.length === 1) return pattern === topic;
  const first = parts.shift() as string;
  const last = parts.pop() as string;
  let at = first.length;
  for (const part of parts) {
    at = topic.indexOf(part, at);
    if (at < 0) return false;
    at += part.length;
  }
  return topic.startsWith(first) && topic.endsWith(last) && at + last.length <= topic.length;
}

/** Finds a topic's patterns without looking at any whose start, up to its first `*`, differs. */
export class PatternIndex<Item extends { readonly pattern: string }> {
  readonly #exact = new SetMap<string, Item>();
  readonly #byStart = new SetMap<string, Item>();
  readonly #byStartLength = new SetMap<number, Item>();

  add(item: Item): void {
    const star = item.pattern.indexOf('*');
    if (star < 0) {
      this.#exact.add(item.pattern, item);
      return;
    }
    this.#byStart.add(item.pattern.slice(0, star), item);
    this.#byStartLength.add(star, item);
  }

  delete(item: Item): void {
    const star = item.pattern.indexOf('*');
    this.#exact.delete(item.pattern, item);
    this.#byStart.delete(item.pattern.slice(0, star), item);
    this.#byStartLength.delete(star, item);
  }

  find(topic: string): Item[] {
    const found = [...this.#exact.get(topic)];
    for (const length of this.#byStartLength.keys()) {
      if (length > topic.length) continue;
      for (const item of this.#byStart.get(topic.slice(0, length))) {
        if (matches(item.pattern, topic)) found.push(item);
      }
    }
    return found;
  }
}
