// In a pattern, `*` stands for any run of characters, and all else for itself.
import { SetMap } from '../../base/tables.js';

/** The first character of the hub's own topics. No wildcard stands for it. */
export const RESERVED = '\x01';

export function isWildcard(pattern: string): boolean {
  return pattern.includes('*');
}

export function matches(pattern: string, topic: string): boolean {
  return partsMatch(pattern.split('*'), topic);
}

/** Each part is matched at its earliest place, which needs no backtracking. */
export function partsMatch(parts: readonly string[], topic: string): boolean {
  const [first, last] = [parts[0] as string, parts[parts.length - 1] as string];
  if (parts.length === 1) return first === topic;
  if (topic.startsWith(RESERVED) && !first.startsWith(RESERVED)) return false;
  if (!topic.startsWith(first) || !topic.endsWith(last)) return false;
  let at = first.length;
  for (let index = 1; index < parts.length - 1; index++) {
    const part = parts[index] as string;
    at = topic.indexOf(part, at);
    if (at < 0) return false;
    at += part.length;
  }
  return at + last.length <= topic.length;
}

/** Where in a topic a pattern's literal part must stand. */
type Place = 'start' | 'end' | 'inside';

class Anchors<Item> {
  readonly byText = new SetMap<string, Item>();
  readonly byLength = new SetMap<number, Item>();
}

/**
 * Finds a topic's patterns without looking at the others. Each wildcard is filed under one of its literal parts: the
 * one that the fewest others are filed under, so that a family of patterns is told apart by what differs in it.
 */
export class PatternIndex<Item extends { readonly pattern: string }> {
  readonly #exact = new SetMap<string, Item>();
  readonly #anchors: Record<Place, Anchors<Item>> = {
    start: new Anchors(),
    end: new Anchors(),
    inside: new Anchors(),
  };
  readonly #filed = new Map<Item, { anchors: Anchors<Item>; text: string; parts: string[] }>();

  add(item: Item): void {
    const parts = item.pattern.split('*');
    if (parts.length === 1) {
      this.#exact.add(item.pattern, item);
      return;
    }
    const choices = parts.map((text, at) => {
      const anchors =
        this.#anchors[at === 0 ? 'start' : at === parts.length - 1 ? 'end' : 'inside'];
      return { anchors, text, rivals: text === '' ? Infinity : anchors.byText.get(text).size };
    });
    const { anchors, text } = choices.reduce((best, each) =>
      each.rivals < best.rivals ? each : best,
    );
    anchors.byText.add(text, item);
    anchors.byLength.add(text.length, item);
    this.#filed.set(item, { anchors, text, parts });
  }

  /** Returns whether it was there. */
  delete(item: Item): boolean {
    const filed = this.#filed.get(item);
    filed?.anchors.byText.delete(filed.text, item);
    filed?.anchors.byLength.delete(filed.text.length, item);
    return this.#filed.delete(item) || this.#exact.delete(item.pattern, item);
  }

  find(topic: string): Item[] {
    const found = [...this.#exact.get(topic)];
    if (this.#filed.size === 0) return found;
    const { start, end, inside } = this.#anchors;
    const candidates = new Set<ReadonlySet<Item>>();
    const look = ({ byText }: Anchors<Item>, at: number, length: number): void => {
      if (length <= topic.length) candidates.add(byText.get(topic.slice(at, at + length)));
    };
    for (const length of start.byLength.keys()) look(start, 0, length);
    for (const length of end.byLength.keys()) look(end, topic.length - length, length);
    for (const length of inside.byLength.keys())
      for (let at = 0; at + length <= topic.length; at++) look(inside, at, length);
    for (const items of candidates)
      for (const item of items)
        if (partsMatch(this.#filed.get(item)?.parts as string[], topic)) found.push(item);
    return found;
  }
}
