// Who gets a publication, and when a subscription ends.
import { canceledBy, whenAborted } from '../../base/abort.js';
import type { MuxlineError } from '../../base/errors.js';
import { SetMap } from '../../base/tables.js';
import { taken } from '../endings.js';
import { type Identity, type Selector, selects } from '../identity.js';
import { isWildcard } from './patterns.js';
import type { Presence } from './presence.js';
import { Retained, takes } from './retained.js';
import type { Opening, Publication, Published, Subscriber, Topic } from './routing.js';
import { SubscriberIndex } from './subscriber-index.js';
import { TopicIndex } from './topic-index.js';

export interface OpenTopic extends Topic {
  /** Its hub is out of reach, where it may well go on. Unless it returns, its subscribers come to no clean end. */
  cutOff(error: MuxlineError): void;
}

/** A publisher that waits for subscribers. */
interface Waiting {
  from: Identity;
  /** How many it has on this hub. */
  here: number;
  /** Opens it, if it has enough. */
  look(): void;
}

export class Topics {
  readonly retained = new Retained();
  readonly #subscribers = new SubscriberIndex();
  readonly #unwatch = new Map<Subscriber, () => void>();
  /** By the ids of the peers. */
  readonly #cutOff = new Map<Subscriber, Map<string, MuxlineError>>();
  readonly #publishers = new SetMap<string, Opening>();
  /** Subscribers that wait for their first publisher. */
  readonly #expecting = new SetMap<string, { subscriber: Subscriber; settle(): void }>();
  readonly #waiting = new SetMap<string, Waiting>();
  readonly #awaited = new TopicIndex();

  constructor(
    private readonly presence: Presence,
    /** How many subscribers other hubs have for that publisher. */
    private readonly elsewhere: (topic: string, from: Identity) => number = () => 0,
  ) {}

  subscribe(subscriber: Subscriber): () => void {
    const { pattern, from } = subscriber;
    const absence = this.presence.absence(from);
    if (absence) throw absence;
    const kept = this.retained.find(subscriber);
    if (kept) subscriber.begin?.(kept);
    this.#subscribers.add(subscriber);
    const unwatch = this.presence.watch(from, (error) => this.#end(subscriber, error));
    if (unwatch) this.#unwatch.set(subscriber, unwatch);
    this.recount(pattern, subscriber, 1);
    return () => this.#remove(subscriber);
  }

  /** `pattern` has gained or lost a subscriber: on this hub, if `more` is given. */
  recount(pattern: string, subscriber?: Subscriber, more = 0): void {
    if (this.#waiting.size === 0) return;
    for (const topic of this.#awaited.find(pattern)) {
      for (const waiting of topic === undefined ? [] : this.#waiting.get(topic)) {
        if (subscriber && takes(subscriber, topic as string, waiting.from)) waiting.here += more;
        waiting.look();
      }
    }
  }

  async open(publisher: Opening, wanted: number, signal: AbortSignal): Promise<Topic> {
    this.checkRivals(publisher);
    if (wanted > 0) await this.#awaitSubscribers(publisher.topic, publisher.from, wanted, signal);
    this.checkRivals(publisher);
    return this.add(publisher);
  }

  /** An exclusive one is alone, and so the first, unless two hubs have opened theirs at once. */
  checkRivals(publisher: Opening): void {
    for (const other of this.#publishers.get(publisher.topic)) {
      if (other === publisher) continue;
      if (!other.exclusive && !publisher.exclusive) return;
      throw taken(`The topic "${publisher.topic}" has a publisher`, other.from);
    }
  }

  awaitPublisher(subscriber: Subscriber, signal: AbortSignal): Promise<void> {
    const { pattern, from } = subscriber;
    return new Promise((resolve, reject) => {
      if (signal.aborted) throw canceledBy(signal);
      if (this.#hasPublisher(pattern, from)) return resolve();
      const expecting = {
        subscriber,
        settle: (): void => {
          this.#expecting.delete(pattern, expecting);
          unwatch();
          if (signal.aborted) reject(canceledBy(signal));
          else resolve();
        },
      };
      const unwatch = whenAborted(signal, expecting.settle);
      this.#expecting.add(pattern, expecting);
    });
  }

  /** A publisher that waits for no subscriber. */
  add(publisher: Opening): OpenTopic {
    const { topic, from } = publisher;
    for (const { subscriber, settle } of this.#expecting.get(topic))
      if (selects(subscriber.from, from)) settle();
    const cutOff = this.#cutOff;
    const end = async (error?: MuxlineError): Promise<void> => {
      if (!this.#publishers.delete(topic, publisher)) return;
      // By selector, since many subscribers may have the same.
      const served = new Map<string | undefined, boolean>();
      const subscribers = this.#subscribersOf(topic, from);
      for (const subscriber of subscribers.filter(endsWithPublishers)) {
        const key = JSON.stringify(subscriber.from);
        if (!served.has(key)) served.set(key, this.#hasPublisher(topic, subscriber.from));
        if (!served.get(key))
          this.#end(subscriber, error ?? cutOff.get(subscriber)?.values().next().value);
      }
      await Promise.all(subscribers.map((subscriber) => subscriber.flushed()));
    };
    this.#publishers.add(topic, publisher);
    if (cutOff.size > 0)
      for (const subscriber of this.#subscribersOf(topic, from))
        cutOff.get(subscriber)?.delete(from.id);
    return {
      withdraw: () => this.#publishers.delete(topic, publisher),
      end,
      cutOff: (error) => {
        for (const subscriber of this.#subscribersOf(topic, from).filter(endsWithPublishers))
          cutOff.set(subscriber, (cutOff.get(subscriber) ?? new Map()).set(from.id, error));
        void end(error);
      },
    };
  }

  publish(publication: Publication, retain?: Uint8Array): Published {
    if (retain) this.retained.set(publication, retain);
    let waits: Set<Promise<void>> | undefined;
    const reached = new Set<string>();
    for (const subscriber of this.#subscribersOf(publication.topic, publication.from)) {
      const { identity, own } = subscriber;
      if (
        !selects(publication.to, identity) ||
        (own === false && identity.id === publication.from.id)
      )
        continue;
      reached.add(identity.id);
      const wait = subscriber.deliver(publication);
      if (!wait) continue;
      waits ??= new Set();
      waits.add(wait);
    }
    return { reached: reached.size, held: waits && Promise.all(waits) };
  }

  #hasPublisher(topic: string, from: Selector | undefined): boolean {
    for (const other of this.#publishers.get(topic)) if (selects(from, other.from)) return true;
    return false;
  }

  #subscribersOf(topic: string, from: Identity): Subscriber[] {
    return this.#subscribers
      .find(topic, from)
      .filter((subscriber) => takes(subscriber, topic, from));
  }

  #awaitSubscribers(
    topic: string,
    from: Identity,
    wanted: number,
    signal: AbortSignal,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      if (signal.aborted) throw canceledBy(signal);
      const settle = (outcome: () => void): void => {
        this.#waiting.delete(topic, waiting);
        if (this.#waiting.get(topic).size === 0) this.#awaited.delete(topic);
        unwatch();
        outcome();
      };
      const waiting: Waiting = {
        from,
        here: this.#subscribersOf(topic, from).length,
        look: () => waiting.here + this.elsewhere(topic, from) >= wanted && settle(resolve),
      };
      const unwatch = whenAborted(signal, () => settle(() => reject(canceledBy(signal))));
      if (this.#waiting.get(topic).size === 0) this.#awaited.add(topic);
      this.#waiting.add(topic, waiting);
      waiting.look();
    });
  }

  #end(subscriber: Subscriber, error: MuxlineError | undefined): void {
    this.#remove(subscriber);
    subscriber.end(error);
  }

  #remove(subscriber: Subscriber): void {
    if (this.#subscribers.delete(subscriber)) this.recount(subscriber.pattern, subscriber, -1);
    this.#unwatch.get(subscriber)?.();
    this.#unwatch.delete(subscriber);
    this.#cutOff.delete(subscriber);
    for (const each of this.#expecting.get(subscriber.pattern))
      if (each.subscriber === subscriber) each.settle();
  }
}

function endsWithPublishers({ lasting, pattern }: Subscriber): boolean {
  return !lasting && !isWildcard(pattern);
}
