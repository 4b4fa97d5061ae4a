const NONE: ReadonlySet<never> = new Set();

/** Sets by key. A key with nothing under it takes no room. */
export class SetMap<Key, Item> {
  readonly #sets = new Map<Key, Set<Item>>();

  get(key: Key): ReadonlySet<Item> {
    return this.#sets.get(key) ?? NONE;
  }

  /** Removes the whole set. */
  take(key: Key): ReadonlySet<Item> {
    const set = this.get(key);
    this.#sets.delete(key);
    return set;
  }

  keys(): Iterable<Key> {
    return this.#sets.keys();
  }

  add(key: Key, item: Item): void {
    this.#sets.set(key, (this.#sets.get(key) ?? new Set()).add(item));
  }

  delete(key: Key, item: Item): boolean {
    const set = this.#sets.get(key);
    if (!set?.delete(item)) return false;
    if (set.size === 0) this.#sets.delete(key);
    return true;
  }
}
