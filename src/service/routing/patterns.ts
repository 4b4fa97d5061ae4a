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
  readonly #filed = new Map<Item, { anchors: Anchors<Item>; text: string }>();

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
    this.#filed.set(item, { anchors, text });
  }

  delete(item: Item): void {
    const filed = this.#filed.get(item);
    this.#exact.delete(item.pattern, item);
    this.#filed.delete(item);
    filed?.anchors.byText.delete(filed.text, item);
    filed?.anchors.byLength.delete(filed.text.length, item);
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
      for (const item of items) if (matches(item.pattern, topic)) found.push(item);
    return found;
  }
}

/** A topic is filed under its start up to each of so many separators, and under its end from the last. */
const INDEXED_STARTS = 6;

/** A separator is a space or any of ASCII's punctuation. */
const SEPARATORS = ' -/:-@[-`{-~';
const EACH_SEPARATOR = new RegExp(`[${SEPARATORS}]`, 'g');
const FROM_LAST_SEPARATOR = new RegExp(`[${SEPARATORS}][^${SEPARATORS}]*$`);

function keysOf(start: string, end: string): string[] {
  const separators = [...start.matchAll(EACH_SEPARATOR)].slice(0, INDEXED_STARTS);
  const keys = separators.map(({ index }) => `^${start.slice(0, index + 1)}`);
  const last = FROM_LAST_SEPARATOR.exec(end);
  return last ? [...keys, `$${last[0]}`] : keys;
}

/** The reverse: finds a wildcard's topics, in the order added, by the whole words at its start or its end. */
export class TopicIndex {
  readonly #all = new Set<string>();
  readonly #byKey = new SetMap<string, string>();

  add(topic: string): void {
    this.#all.add(topic);
    for (const key of keysOf(topic, topic)) this.#byKey.add(key, topic);
  }

  delete(topic: string): void {
    if (this.#all.delete(topic))
      for (const key of keysOf(topic, topic)) this.#byKey.delete(key, topic);
  }

  find(pattern: string): string[] {
    const parts = pattern.split('*');
    const fewest = keysOf(parts[0] as string, parts.at(-1) as string)
      .map((key) => this.#byKey.get(key))
      .reduce((best, each) => (each.size < best.size ? each : best), this.#all);
    return [...fewest].filter((topic) => matches(pattern, topic));
  }
}
