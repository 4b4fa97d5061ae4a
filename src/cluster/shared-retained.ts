// A retained message is wanted by every hub, since a subscriber may come to any. The latest wins.

import { RECENT_TOPICS } from '../base/limits.js';
import { fieldsOf, isNumber, isText } from '../service/fields.js';
import type { Retained } from '../service/routing/retained.js';
import type { Publication } from '../service/routing/routing.js';

export interface Stamp {
  /** Since 1970, and later than the stamp that it replaces, whatever the hubs' clocks say. */
  at: number;
  /** The id of the hub. */
  by: string;
}

export const stamp = fieldsOf<Stamp>('a stamp', { at: isNumber, by: isText });

export class SharedRetained {
  readonly #stamps = new Map<string, Stamp>();
  /** Topics that were cleared, oldest first. Their stamps keep an older message from coming back. */
  readonly #cleared = new Set<string>();

  constructor(private readonly retained: Retained) {}

  /** For what this hub has just retained. */
  stampOwn(topic: string, record: Uint8Array, by: string): Stamp {
    const made = { at: Math.max(Date.now(), (this.#stamps.get(topic)?.at ?? 0) + 1), by };
    this.#set(topic, record, made);
    return made;
  }

  /** Throws if there is no room, and then no older message stays in its place. */
  take(publication: Publication, record: Uint8Array, theirs: Stamp): void {
    const { topic } = publication;
    const ours = this.#stamps.get(topic);
    if (ours && (ours.at - theirs.at || ours.by.localeCompare(theirs.by)) >= 0) return;
    const none = record.subarray(0, 0);
    this.retained.set(publication, none);
    this.#set(topic, none, theirs);
    this.retained.set(publication, record);
    this.#set(topic, record, theirs);
  }

  /** Each topic's stamp, and its message unless it was cleared. */
  *all(): Iterable<[topic: string, Stamp, Publication | undefined]> {
    for (const [topic, each] of this.#stamps) yield [topic, each, this.retained.get(topic)];
  }

  #set(topic: string, record: Uint8Array, made: Stamp): void {
    const cleared = this.#cleared;
    this.#stamps.set(topic, made);
    cleared.delete(topic);
    if (record.length > 0) return;
    for (const oldest of cleared.add(topic)) {
      if (cleared.size <= RECENT_TOPICS) break;
      cleared.delete(oldest);
      this.#stamps.delete(oldest);
    }
  }
}
