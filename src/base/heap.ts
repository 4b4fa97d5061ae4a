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
