// What this hub's subscribers want, told to the other hubs once for each pattern. A hub that hears of
// a pattern late says whether it has published on it meanwhile, and those who missed that are failed.

import type { Clock } from '../base/clock.js';
import { MuxlineError } from '../base/errors.js';
import { MAX_HUBS } from '../base/limits.js';
import { topicOf } from '../service/channels.js';
import { fieldsOf, isCount, isNumber, isText } from '../service/fields.js';
import type { Selector } from '../service/identity.js';
import { RESERVED } from '../service/routing/patterns.js';
import { keyOf } from '../service/routing/presence.js';
import type { Subscriber } from '../service/routing/routing.js';
import type { Topics } from '../service/routing/topics.js';
import { STATE, type Trunk } from './trunk.js';

/** Each hub makes these topics itself. */
const OF_ONE_HUB = [topicOf('peers'), topicOf('log')];

interface Interest {
  readonly key: string;
  readonly pattern: string;
  readonly from: Selector | undefined;
  readonly topics: readonly string[] | undefined;
  /** Each with the time since which it was promised everything, or Infinity until it is. */
  readonly subscribers: Map<Subscriber, { since: number; remove(): void }>;
}

/** What another hub has confirmed, and on which of its trunks. It outlasts a trunk. */
interface Confirmations {
  id: string;
  epochs: WeakMap<Interest, number>;
  current: WeakSet<Interest>;
}

const missed = fieldsOf<{ key: string; agoMs: number }>('a gap', { key: isText, agoMs: isNumber });

export class Interests {
  readonly #all = new Map<string, Interest>();
  readonly #byHub = new Map<string, Confirmations>();

  constructor(
    private readonly topics: Topics,
    private readonly trunks: ReadonlySet<Trunk>,
    private readonly clock: Clock,
  ) {}

  async subscribe(subscriber: Subscriber): Promise<() => void> {
    const { pattern, from, topics } = subscriber;
    const unsubscribe = this.topics.subscribe(subscriber);
    if (OF_ONE_HUB.includes(pattern)) return unsubscribe;
    const key = JSON.stringify([pattern, from?.name, keyOf(from), from?.hub, topics]);
    const interest = this.#all.get(key) ?? { key, pattern, from, topics, subscribers: new Map() };
    const remove = (): void => {
      unsubscribe();
      if (!interest.subscribers.delete(subscriber)) return;
      if (interest.subscribers.size === 0) this.#all.delete(key);
      for (const trunk of this.#trunksFor(interest)) void this.#want(trunk, interest, false);
    };
    const promised = { since: Infinity, remove };
    this.#all.set(key, interest);
    interest.subscribers.set(subscriber, promised);
    const ask = async (trunk: Trunk): Promise<void> => {
      const told = this.#want(trunk, interest, false);
      const confirmed = (): unknown => this.#byHub.get(trunk.card.name)?.current.has(interest);
      if (confirmed() || (await trunk.unlessDown(told))) return;
      if (!confirmed()) void this.#want(trunk, interest, true);
    };
    await Promise.all(this.#trunksFor(interest).map(ask));
    promised.since = this.clock.now();
    return remove;
  }

  link(trunk: Trunk): void {
    const { id, name } = trunk.card;
    const known = this.#byHub.get(name);
    const epochs = known?.id === id ? known.epochs : new WeakMap();
    this.#byHub.delete(name);
    this.#byHub.set(name, { id, epochs, current: new WeakSet() });
    if (this.#byHub.size > 2 * MAX_HUBS) this.#byHub.delete([...this.#byHub.keys()][0] as string);
    trunk.on('missed', (fields) => {
      const { key, agoMs } = missed(fields);
      this.#fail(this.#all.get(key), this.clock.now() - agoMs, name);
    });
    for (const interest of this.#all.values()) {
      if (concerns(interest, trunk)) void this.#want(trunk, interest, true);
    }
  }

  #trunksFor(interest: Interest): Trunk[] {
    return [...this.trunks].filter((trunk) => concerns(interest, trunk));
  }

  async #want(trunk: Trunk, interest: Interest, late: boolean): Promise<void> {
    const { key, pattern, from, topics, subscribers } = interest;
    const known = this.#byHub.get(trunk.card.name);
    // The sender of a command is told whom it reached, so that gap is no secret.
    const check = late && (!pattern.startsWith(RESERVED) || pattern === topicOf('bus'));
    const epoch = known?.epochs.get(interest);
    const note = {
      type: 'want',
      key,
      pattern,
      from,
      topics,
      count: subscribers.size,
      check,
      epoch,
    };
    const told = trunk.tell(STATE, note);
    // Whoever has missed something must fail before a later message, or a clean end, can reach it.
    if (check) void trunk.holdLines(told);
    const answer = await told;
    if (!isCount(answer)) return;
    known?.current.add(interest);
    known?.epochs.set(interest, answer);
  }

  #fail(interest: Interest | undefined, publishedAt: number, hub: string): void {
    const error = new MuxlineError(
      'MESSAGES_LOST',
      `Messages were published on the hub "${hub}" while it was out of reach. Subscribe again`,
    );
    for (const [subscriber, { since, remove }] of [...(interest?.subscribers ?? [])]) {
      if (since > publishedAt) continue;
      if (subscriber.missed) {
        subscriber.missed(error);
      } else {
        remove();
        subscriber.end(error);
      }
    }
  }
}

function concerns({ from }: Interest, trunk: Trunk): boolean {
  return (from?.hub ?? trunk.card.name) === trunk.card.name;
}
