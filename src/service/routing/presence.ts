import { MuxlineError } from '../../base/errors.js';
import type { Selector } from '../identity.js';

type Gone = (error: MuxlineError) => void;

/** Undefined for a name. An app's id is unique only on its hub. */
export function keyOf(selector: Selector | undefined): string | undefined {
  return selector?.app === undefined ? selector?.peer : `${selector.hub ?? ''}/${selector.app}`;
}

/** The peers and apps that exist. Nothing need wait for one that has gone. */
export class Presence {
  readonly #watchers = new Map<string | undefined, Set<Gone> | undefined>();

  enter(who: Selector): Gone {
    const key = keyOf(who);
    this.#watchers.set(key, undefined);
    return (error) => {
      const watchers = this.#watchers.get(key);
      this.#watchers.delete(key);
      for (const gone of [...(watchers ?? [])]) gone(error);
    };
  }

  /** The error for a selector that can match no more. A name always may. */
  absence(selector: Selector | undefined): MuxlineError | undefined {
    const key = keyOf(selector);
    if (key === undefined || this.#watchers.has(key)) return undefined;
    const what = selector?.app === undefined ? 'peer' : 'app';
    return new MuxlineError('PEER_LOST', `That ${what} is gone`);
  }

  /** Returns the function that stops watching. */
  watch(selector: Selector | undefined, gone: Gone): (() => void) | undefined {
    const key = keyOf(selector);
    if (!this.#watchers.has(key)) return undefined;
    const watchers = this.#watchers.get(key) ?? new Set();
    this.#watchers.set(key, watchers.add(gone));
    return () => watchers.delete(gone);
  }
}
