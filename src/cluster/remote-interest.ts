// What the other hubs want of this one's publications, and what they have missed of them.
import type { Clock } from '../base/clock.js';
import { MAX_HUBS, RECENT_TOPICS } from '../base/limits.js';
import { fieldsOf, isCount, isFlag, isText, listOf, optional } from '../service/fields.js';
import { type Identity, isSelector, type Selector } from '../service/identity.js';
import { isWildcard, matches, PatternIndex } from '../service/routing/patterns.js';
import { takes } from '../service/routing/retained.js';
import { STATE, type Trunk } from './trunk.js';

interface Want {
  key: string;
  pattern: string;
  from?: Selector;
  /** Those that its subscribers' token reaches, if not all. */
  topics?: string[];
  /** Of its subscribers. */
  count: number;
  /** Whether they may have missed something. */
  check: boolean;
  /** Of the last trunk on which this hub confirmed it. */
  epoch?: number;
}

const want = fieldsOf<Want>('an interest', {
  key: isText,
  pattern: isText,
  from: optional(isSelector),
  topics: optional(listOf(isText)),
  count: isCount,
  check: isFlag,
  epoch: optional(isCount),
});

interface Wanted extends Pick<Want, 'pattern' | 'from' | 'topics' | 'count'> {
  trunk: Trunk;
  /** Since when it has been served on this trunk. */
  since: number;
}

export class RemoteInterest {
  readonly #wanted = new PatternIndex<Wanted>();
  readonly #recent = new RecentTopics();
  /** For each trunk there has been: before this time, all that it was wanted for has arrived. */
  readonly #wholeUntil = new Map<number, number>();
  readonly #epochs = new WeakMap<Trunk, number>();
  #lastEpoch = 0;

  constructor(
    private readonly clock: Clock,
    private readonly onGain: (pattern: string) => void,
  ) {}

  count(topic: string, from: Identity): number {
    return this.#find(topic, from).reduce((sum, { count }) => sum + count, 0);
  }

  trunksFor(topic: string, from: Identity): Set<Trunk> {
    return new Set(this.#find(topic, from).map(({ trunk }) => trunk));
  }

  /** Returns the time. */
  published(topic: string): number {
    const now = this.clock.now();
    this.#recent.add(topic, now);
    return now;
  }

  /** What was published then may not have arrived. */
  unconfirmed(trunk: Trunk, publishedAt: number): void {
    const epoch = this.#epochs.get(trunk) as number;
    const until = this.#wholeUntil.get(epoch);
    if (until !== undefined) this.#wholeUntil.set(epoch, Math.min(until, publishedAt));
  }

  link(trunk: Trunk): void {
    const theirs = new Map<string, Wanted>();
    const epoch = ++this.#lastEpoch;
    this.#epochs.set(trunk, epoch);
    trunk.on('want', (fields) => {
      const told = want(fields);
      const { key, pattern, from, topics, count } = told;
      const wanted = theirs.get(key) ?? {
        pattern,
        from,
        topics,
        count,
        trunk,
        since: this.clock.now(),
      };
      wanted.count = count;
      if (count === 0) {
        theirs.delete(key);
        this.#wanted.delete(wanted);
        return undefined;
      }
      theirs.set(key, wanted);
      this.#wanted.add(wanted);
      const gap = told.check ? this.#tellGap(told, wanted) : undefined;
      this.onGain(pattern);
      return gap ? gap.then(() => epoch) : epoch;
    });
    trunk.whenLost(() => {
      for (const wanted of theirs.values()) this.#wanted.delete(wanted);
      const times = this.#wholeUntil.set(epoch, this.clock.now());
      if (times.size > 4 * MAX_HUBS) times.delete([...times.keys()][0] as number);
    });
  }

  #tellGap(
    { key, epoch = 0 }: Want,
    { pattern, since, trunk }: Wanted,
  ): Promise<unknown> | undefined {
    const last = this.#recent.lastFor(pattern);
    if (!Number.isFinite(last) || last < (this.#wholeUntil.get(epoch) ?? last)) return undefined;
    const agoMs = this.clock.now() - Math.min(last, since);
    return trunk.tell(STATE, { type: 'missed', key, agoMs });
  }

  #find(topic: string, from: Identity): Wanted[] {
    return this.#wanted.find(topic).filter((wanted) => takes(wanted, topic, from));
  }
}

/** When this hub's peers last published on each topic. */
class RecentTopics {
  #newer = new Map<string, number>();
  #older = new Map<string, number>();
  /** No topic that has been forgotten was published on after this. */
  #forgottenAt = -Infinity;
  #turnedAt = -Infinity;

  add(topic: string, now: number): void {
    if (this.#newer.set(topic, now).size < RECENT_TOPICS) return;
    [this.#older, this.#newer] = [this.#newer, new Map()];
    [this.#forgottenAt, this.#turnedAt] = [this.#turnedAt, now];
  }

  /** Never too early. Minus infinity if nothing that matches has been published. */
  lastFor(pattern: string): number {
    if (!isWildcard(pattern))
      return this.#newer.get(pattern) ?? this.#older.get(pattern) ?? this.#forgottenAt;
    let last = this.#forgottenAt;
    for (const times of [this.#older, this.#newer]) {
      for (const [topic, at] of times) if (at > last && matches(pattern, topic)) last = at;
    }
    return last;
  }
}
