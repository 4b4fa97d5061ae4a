import { isWildcard, partsMatch } from './patterns.js';

/** A word ends at a space or any of ASCII's punctuation, and a pattern's `*` is a part of it. */
const WORD = /[^ -)+-/:-@[-`{-~]+/g;

/** Those that every match of a pattern must have. All of a topic's are whole. */
export function wholeWordsOf(pattern: string): string[] {
  return [...new Set(pattern.match(WORD))].filter((word) => !isWildcard(word));
}

/** How many topics that do not match are looked at between two pauses. */
const MISSES_IN_A_STEP = 256;

interface Entry {
  readonly topic: string;
  /** Of its addition. */
  readonly number: number;
  gone: boolean;
}

/** In the order added. It is no Set, whose paused iterator would keep alive every table that the Set outgrows. */
class Entries {
  size = 0;
  #items: Entry[] = [];

  add(entry: Entry): void {
    if (this.size++ === 0) this.#items = [entry];
    else this.#items.push(entry);
  }

  /** One of them has been marked as gone. */
  lostOne(): void {
    if (2 * --this.size < this.#items.length) this.#items = this.#items.filter(({ gone }) => !gone);
  }

  *before(end: number): Generator<Entry, void> {
    for (let at = 0; ; ) {
      const entry = this.#items[at++];
      if (!entry || entry.number >= end) return;
      if (entry.gone) continue;
      yield entry;
      if (this.#items[at - 1] !== entry) at = this.#placeAfter(entry.number);
    }
  }

  #placeAfter(number: number): number {
    let [low, high] = [0, this.#items.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.#items[middle] as Entry).number > number) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

/** Finds a wildcard's topics, in the order added, among those that have its rarest whole word. */
export class TopicIndex {
  readonly #byTopic = new Map<string, Entry>();
  readonly #byWord = new Map<string, Entries>();
  readonly #all = new Entries();
  #added = 0;

  /** It must not be there yet. */
  add(topic: string): void {
    const entry = { topic, number: this.#added++, gone: false };
    this.#byTopic.set(topic, entry);
    this.#all.add(entry);
    for (const word of wholeWordsOf(topic)) {
      const entries = this.#with(word);
      if (entries.size === 0) this.#byWord.set(word, entries);
      entries.add(entry);
    }
  }

  delete(topic: string): void {
    const entry = this.#byTopic.get(topic);
    if (!entry) return;
    entry.gone = this.#byTopic.delete(topic);
    this.#all.lostOne();
    for (const word of wholeWordsOf(topic)) {
      const entries = this.#with(word);
      entries.lostOne();
      if (entries.size === 0) this.#byWord.delete(word);
    }
  }

  /** Of the topics that are there now, and still are when their turn comes. Undefined marks a pause. */
  find(pattern: string): Generator<string | undefined, void> {
    if (!isWildcard(pattern)) {
      const entry = this.#byTopic.get(pattern);
      return among(entry ? [entry] : [], [pattern]);
    }
    const fewest = wholeWordsOf(pattern)
      .map((word) => this.#with(word))
      .reduce((best, each) => (each.size < best.size ? each : best), this.#all);
    return among(fewest.before(this.#added), pattern.split('*'));
  }

  #with(word: string): Entries {
    return this.#byWord.get(word) ?? new Entries();
  }
}

function* among(entries: Iterable<Entry>, parts: string[]): Generator<string | undefined, void> {
  let misses = 0;
  for (const { topic, gone } of entries) {
    if (!gone && partsMatch(parts, topic)) yield topic;
    else if (++misses % MISSES_IN_A_STEP === 0) yield;
  }
}
