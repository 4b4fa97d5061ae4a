import { MuxlineError } from '../../base/errors.js';
import { MAX_RETAINED_BYTES, RETAINED_OVERHEAD_BYTES } from '../../base/limits.js';
import { isWildcard, matches } from './patterns.js';
import type { Publication } from './routing.js';

/** The last retained message of each topic. */
export class Retained {
  readonly #byTopic = new Map<string, Publication>();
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
    if (record.length === 0) return;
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
    if (isWildcard(pattern)) {
      return [...this.#byTopic.values()].filter(({ topic }) => matches(pattern, topic));
    }
    const kept = this.#byTopic.get(pattern);
    return kept ? [kept] : [];
  }
}

function costOf(record: Uint8Array | undefined): number {
  return record?.length ? record.length + RETAINED_OVERHEAD_BYTES : 0;
}
