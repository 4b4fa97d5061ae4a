import { type Deferred, deferred } from './deadlines.js';
import type { MuxlineError } from './errors.js';

/** A queue whose `shift` takes constant time at any length. */
export class Fifo<Item> {
  #items: (Item | undefined)[] = [];
  #head = 0;

  get length(): number {
    return this.#items.length - this.#head;
  }

  get first(): Item | undefined {
    return this.#items[this.#head];
  }

  /** Counted from the first. */
  at(index: number): Item | undefined {
    return index < 0 ? undefined : this.#items[this.#head + index];
  }

  push(item: Item): void {
    this.#items.push(item);
  }

  shift(): Item | undefined {
    if (this.#head === this.#items.length) return undefined;
    const item = this.#items[this.#head];
    this.#items[this.#head++] = undefined;
    if (this.#head >= 64 && 2 * this.#head >= this.#items.length) {
      this.#items = this.#items.slice(this.#head);
      this.#head = 0;
    }
    return item;
  }

  toArray(): Item[] {
    return this.#items.slice(this.#head) as Item[];
  }

  takeAll(): Item[] {
    const items = this.toArray();
    this.#items = [];
    this.#head = 0;
    return items;
  }
}

/** A binary heap, lowest `rank` first. An item's rank must not change while it is inside. */
export class Heap<Item extends { rank: number }> {
  readonly #items: Item[] = [];

  get first(): Item | undefined {
    return this.#items[0];
  }

  push(item: Item): void {
    const items = this.#items;
    let at = items.length;
    while (at > 0) {
      const parentAt = (at - 1) >> 1;
      const parent = items[parentAt] as Item;
      if (parent.rank <= item.rank) break;
      items[at] = parent;
      at = parentAt;
    }
    items[at] = item;
  }

  shift(): Item | undefined {
    const items = this.#items;
    const first = items[0];
    const last = items.pop();
    if (!last || items.length === 0) return first;
    let at = 0;
    for (let childAt = 1; childAt < items.length; childAt = 2 * at + 1) {
      let child = items[childAt] as Item;
      const sibling = items[childAt + 1];
      if (sibling && sibling.rank < child.rank) {
        child = sibling;
        childAt++;
      }
      if (last.rank <= child.rank) break;
      items[at] = child;
      at = childAt;
    }
    items[at] = last;
    return first;
  }
}

/** The calls to an async iterator's `next` that wait. What is unread comes before an end or a failure. */
export class Readers<Value> {
  ending: { error: MuxlineError | undefined } | undefined;
  readonly #waiting = new Fifo<Deferred<IteratorResult<Value, undefined>>>();

  constructor(
    private readonly unread: () => number,
    private readonly read: () => Value,
  ) {}

  /** Once `signal` has aborted, nothing is read for it. */
  add(signal?: AbortSignal): Promise<IteratorResult<Value, undefined>> {
    const reader = deferred<IteratorResult<Value, undefined>>();
    this.#waiting.push(reader);
    signal?.addEventListener('abort', () => {
      for (const each of this.#waiting.takeAll()) if (each !== reader) this.#waiting.push(each);
    });
    this.serve();
    return reader.promise;
  }

  serve(): void {
    for (let reader = this.#waiting.first; reader; reader = this.#waiting.first) {
      if (this.unread() === 0 && !this.ending) return;
      this.#waiting.shift();
      if (this.unread() > 0) reader.resolve({ done: false, value: this.read() });
      else if (this.ending?.error) reader.reject(this.ending.error);
      else reader.resolve({ done: true, value: undefined });
    }
  }
}
