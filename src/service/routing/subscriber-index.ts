import type { Identity, Selector } from '../identity.js';
import { matches, PatternIndex } from './patterns.js';
import { keyOf } from './presence.js';
import type { Subscriber } from './routing.js';

/** Its `pattern` has the publisher that it wants in front, so that a topic with its publisher in front matches. */
interface Choosy {
  pattern: string;
  subscriber: Subscriber;
}

/** Finds those who may want a publication, by its topic and by its publisher. */
export class SubscriberIndex {
  readonly #ofAnyone = new PatternIndex<Subscriber>();
  readonly #ofSome = new PatternIndex<Choosy>();
  readonly #choosy = new Map<Subscriber, Choosy>();

  add(subscriber: Subscriber): void {
    const { from, pattern } = subscriber;
    if (from) {
      const choosy = { pattern: `${labelOf(from)}\n${pattern}`, subscriber };
      this.#choosy.set(subscriber, choosy);
      this.#ofSome.add(choosy);
    } else this.#ofAnyone.add(subscriber);
  }

  /** Returns whether it was there. */
  delete(subscriber: Subscriber): boolean {
    const choosy = this.#choosy.get(subscriber);
    if (!choosy) return this.#ofAnyone.delete(subscriber);
    this.#choosy.delete(subscriber);
    return this.#ofSome.delete(choosy);
  }

  /** Each one's pattern matches. Its `from` is still to be checked. */
  find(topic: string, { id, name, app, hub }: Identity): Subscriber[] {
    const found = this.#ofAnyone.find(topic);
    if (this.#choosy.size === 0) return found;
    const selectors: Selector[] = [{ peer: id }, { name }];
    if (hub !== '') selectors.push({ name: `${hub}/${name}` });
    if (app) selectors.push({ app: app.id, hub });
    const choosy = selectors.flatMap((from) => this.#ofSome.find(`${labelOf(from)}\n${topic}`));
    for (const { subscriber } of new Set(choosy))
      if (matches(subscriber.pattern, topic)) found.push(subscriber);
    return found;
  }
}

function labelOf(from: Selector): string {
  return from.peer === undefined && from.name !== undefined
    ? `name ${from.name}`
    : `id ${keyOf(from)}`;
}
