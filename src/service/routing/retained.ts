import { MuxlineError } from '../../base/errors.js';
import { MAX_RETAINED_BYTES, RETAINED_OVERHEAD_BYTES } from '../../base/limits.js';
import { isWildcard, TopicIndex } from './patterns.js';
import type { Publication } from './routing.js';

/** The last retained message of each topic. */
export class Retained {
  readonly #byTopic = new Map<string, Publication>();
  readonly #index = new TopicIndex();
  #bytes = 0;

  /** An empty `record` clears the topic's. Throws, and changes nothing, if there is no room. */
  set({ topic, from }: Publication, record: Uint8Array): void {
    const bytes = this.#bytes - costOf(this.#byTopic.get(topic)?.batch) + costOf(record);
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

  /** Oldest first. */
  find(pattern: string): Publication[] {
    const topics = isWildcard(pattern) ? this.#index.find(pattern) : [pattern];
    return topics.flatMap((topic) => this.#byTopic.get(topic) ?? []);
  }
}

function costOf(record: Uint8Array | undefined): number {
  return record?.length ? record.length + RETAINED_OVERHEAD_BYTES : 0;
}
