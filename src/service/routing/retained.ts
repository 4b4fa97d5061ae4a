import { MuxlineError } from '../../base/errors.js';
import { MAX_RETAINED_BYTES, RETAINED_OVERHEAD_BYTES } from '../../base/limits.js';
import { type Identity, selects } from '../identity.js';
import { isWildcard, matches } from './patterns.js';
import type { Kept, Publication, Subscriber } from './routing.js';
import { TopicIndex, wholeWordsOf } from './topic-index.js';

/** Each word of a topic has a place in the index, so a topic with more counts for more. */
const WORDS_IN_OVERHEAD = 8;

/** The last retained message of each topic. */
export class Retained {
  readonly #byTopic = new Map<string, Publication>();
  readonly #index = new TopicIndex();
  #bytes = 0;

  /** An empty `record` clears the topic's. Throws, and changes nothing, if there is no room. */
  set({ topic, from }: Publication, record: Uint8Array): void {
    const bytes =
      this.#bytes - costOf(topic, this.#byTopic.get(topic)?.batch) + costOf(topic, record);
    if (bytes > MAX_RETAINED_BYTES) {
      const why = `The hub retains at most ${MAX_RETAINED_BYTES} bytes. Retain an empty message to clear a topic`;
      throw new MuxlineError('LIMIT_EXCEEDED', why);
    }
    this.#bytes = bytes;
    this.#byTopic.delete(topic);
    this.#index.delete(topic);
    if (record.length === 0) return;
    this.#index.add(topic);
    this.#byTopic.set(topic, {
      topic,
      from,
      batch: new Uint8Array(record),
      count: 1,
      retained: true,
    });
  }

  get(topic: string): Publication | undefined {
    return this.#byTopic.get(topic);
  }

  /** One that is replaced before its turn is left out, since the subscriber gets what replaced it. */
  find(subscriber: Subscriber): Kept | undefined {
    const { pattern } = subscriber;
    if (isWildcard(pattern) ? this.#byTopic.size === 0 : !this.#byTopic.has(pattern))
      return undefined;
    return this.#messagesOf(this.#index.find(pattern), subscriber);
  }

  *#messagesOf(topics: Iterable<string | undefined>, subscriber: Subscriber): Kept {
    for (const topic of topics) {
      const kept = topic === undefined ? undefined : this.#byTopic.get(topic);
      yield kept && takes(subscriber, kept.topic, kept.from) ? kept : undefined;
    }
  }
}

/** For a topic that its pattern matches. */
export function takes(
  subscriber: Partial<Pick<Subscriber, 'from' | 'topics'>>,
  topic: string,
  from: Identity,
): boolean {
  return (
    selects(subscriber.from, from) &&
    (subscriber.topics?.some((own) => matches(own, topic)) ?? true)
  );
}

function costOf(topic: string, record: Uint8Array | undefined): number {
  if (!record?.length) return 0;
  const overheads = Math.max(1, wholeWordsOf(topic).length / WORDS_IN_OVERHEAD);
  return record.length + overheads * RETAINED_OVERHEAD_BYTES;
}
