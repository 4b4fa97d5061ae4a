const FEWEST_SLOTS = 16;

/**
 * Messages by id. Ids come in sequence and most are gone soon, so a ring holds them at a fraction
 * of a Map's cost. One that is still there when the ring comes round moves to a Map.
 */
export class IdTable<Item extends { id: number }> {
  size = 0;
  #ring = emptyRing<Item>(FEWEST_SLOTS);
  readonly #older = new Map<number, Item>();

  get(id: number): Item | undefined {
    const item = this.#ring[this.#slot(id)];
    return item?.id === id ? item : this.#older.get(id);
  }

  add(item: Item): void {
    if (++this.size > this.#ring.length) {
      const items = this.#ring;
      this.#ring = emptyRing(2 * items.length);
      for (const each of items) if (each) this.#place(each);
    }
    this.#place(item);
  }

  /** The item must be in the table. */
  remove(item: Item): void {
    const slot = this.#slot(item.id);
    if (this.#ring[slot] === item) this.#ring[slot] = undefined;
    else this.#older.delete(item.id);
    this.size--;
  }

  /** Oldest first. */
  toArray(): Item[] {
    if (this.size === 0) return [];
    const recent = this.#ring.filter((item) => item !== undefined);
    return [...this.#older.values(), ...recent].sort((a, b) => a.id - b.id);
  }

  #place(item: Item): void {
    const slot = this.#slot(item.id);
    const occupant = this.#ring[slot];
    if (occupant) this.#older.set(occupant.id, occupant);
    this.#ring[slot] = item;
  }

  /** One side's ids go up in twos. */
  #slot(id: number): number {
    return (id >>> 1) & (this.#ring.length - 1);
  }
}

function emptyRing<Item>(slots: number): (Item | undefined)[] {
  return new Array<Item | undefined>(slots).fill(undefined);
}

const NONE: ReadonlySet<never> = new Set();

/** Sets by key. A key with nothing under it takes no room. */
export class SetMap<Key, Item> {
  readonly #sets = new Map<Key, Set<Item>>();

  get size(): number {
    return this.#sets.size;
  }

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
