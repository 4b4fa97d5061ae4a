// Who gets a publication, and when a subscription ends.
import { canceledBy, whenAborted } from '../../base/abort.js';
import type { MuxlineError } from '../../base/errors.js';
import { SetMap } from '../../base/tables.js';
import { type Identity, selects } from '../identity.js';
import { isWildcard, matches, PatternIndex } from './patterns.js';
import type { Presence } from './presence.js';
import { Retained } from './retained.js';
import type { Publication, Published, Subscriber, Topic } from './routing.js';

export interface OpenTopic extends Topic {
  /** Its hub is out of reach, where it may well go on. Unless it returns, its subscribers come to no clean end. */
  cutOff(error: MuxlineError): void;
}

export class Topics {
  readonly retained = new Retained();
  readonly #subscribers = new PatternIndex<Subscriber>();
  readonly #unwatch = new Map<Subscriber, () => void>();
  /** By the ids of the peers. */
  readonly #cutOff = new Map<Subscriber, Map<string, MuxlineError>>();
  readonly #publishers = new SetMap<string, { from: Identity }>();
  /** Of publishers that wait for subscribers: each counts them again. */
  readonly #recounts = new SetMap<string, () => void>();

  constructor(
    private readonly presence: Presence,
    /** How many subscribers other hubs have for that publisher. */
    private readonly elsewhere: (topic: string, from: Identity) => number = () => 0,
  ) {}

  subscribe(subscriber: Subscriber): () => void {
    const { pattern, from } = subscriber;
    const absence = this.presence.absence(from);
    if (absence) throw absence;
    for (const kept of this.retained.find(pattern)) {
      if (selects(from, kept.from)) void subscriber.deliver(kept);
    }
    this.#subscribers.add(subscriber);
    const unwatch = this.presence.watch(from, (error) => this.#end(subscriber, error));
    if (unwatch) this.#unwatch.set(subscriber, unwatch);
    this.recount(pattern);
    return () => this.#remove(subscriber);
  }

  /** `pattern` has gained a subscriber. */
  recount(pattern: string): void {
    for (const topic of isWildcard(pattern) ? [...this.#recounts.keys()] : [pattern]) {
      if (matches(pattern, topic)) for (const recount of this.#recounts.get(topic)) recount();
    }
  }

  async open(topic: string, from: Identity, wanted: number, signal: AbortSignal): Promise<Topic> {
    if (wanted > 0) await this.#awaitSubscribers(topic, from, wanted, signal);
    return this.add(topic, from);
  }

  /** A publisher that waits for no subscriber. */
  add(topic: string, from: Identity): OpenTopic {
    const publisher = { from };
    const cutOff = this.#cutOff;
    const end = async (error?: MuxlineError): Promise<void> => {
      if (!this.#publishers.delete(topic, publisher)) return;
      const others = [...this.#publishers.get(topic)];
      const subscribers = this.#subscribersOf(topic, from);
      for (const subscriber of subscribers) {
        const last = !others.some((other) => selects(subscriber.from, other.from));
        if (last && endsWithPublishers(subscriber))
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
    let waits: Promise<void>[] | undefined;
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
      waits ??= [];
      waits.push(wait);
    }
    return { reached: reached.size, held: waits && Promise.all(waits) };
  }

  #subscribersOf(topic: string, from: Identity): Subscriber[] {
    return this.#subscribers.find(topic).filter((subscriber) => selects(subscriber.from, from));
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
        this.#recounts.delete(topic, recount);
        unwatch();
        outcome();
      };
      const recount = (): void => {
        const here = this.#subscribersOf(topic, from).length;
        if (here + this.elsewhere(topic, from) >= wanted) settle(resolve);
      };
      const unwatch = whenAborted(signal, () => settle(() => reject(canceledBy(signal))));
      this.#recounts.add(topic, recount);
      recount();
    });
  }

  #end(subscriber: Subscriber, error: MuxlineError | undefined): void {
    this.#remove(subscriber);
    subscriber.end(error);
  }

  #remove(subscriber: Subscriber): void {
    this.#subscribers.delete(subscriber);
    this.#unwatch.get(subscriber)?.();
    this.#unwatch.delete(subscriber);
    this.#cutOff.delete(subscriber);
  }
}

function endsWithPublishers({ lasting, pattern }: Subscriber): boolean {
  return !lasting && !isWildcard(pattern);
}
