// The latest of what has arrived.
import type { VNode } from 'preact';
import type { Identity, Message } from '../../browser.js';
import { preview, time } from '../format.js';
import { Model } from '../model.js';
import { Name } from '../parts.js';

const KEPT = 200;

interface Entry {
  /** A topic, or the like. */
  label?: string;
  from?: Identity;
  text: string;
  meta?: string;
  /** Set if it is the console that speaks. */
  note?: boolean;
}

export class Journal extends Model {
  count = 0;
  problem: string | undefined;
  #entries: (Entry & { id: number; at: number })[] = [];
  #nextId = 0;

  protected add(entry: Entry): void {
    if (!entry.note) this.count++;
    this.#entries.push({ ...entry, id: this.#nextId++, at: Date.now() });
    if (this.#entries.length > 2 * KEPT) this.#entries = this.#entries.slice(-KEPT);
    this.changed();
  }

  protected addMessage({ from, meta }: Message, label: string, text: string): void {
    const json = meta === undefined ? undefined : new TextEncoder().encode(JSON.stringify(meta));
    this.add({ label, from, text, meta: json && preview(json) });
  }

  /** Runs what fills it. Being stopped is no failure. */
  protected async fill(work: () => Promise<void>): Promise<void> {
    await work().catch((error: Error) => {
      if (!this.life.signal.aborted) this.problem = error.message;
    });
    this.life.abort();
    this.changed();
  }

  get open(): boolean {
    return !this.life.signal.aborted;
  }

  stop(): void {
    this.life.abort();
    this.changed();
  }

  draw(title: string, order: 'newest first' | 'oldest first'): VNode {
    const entries = this.#entries.slice(-KEPT);
    if (order === 'newest first') entries.reverse();
    return (
      <ol class="journal" aria-label={title}>
        {this.#nextId > KEPT && <li class="hint">Only the last {KEPT} are kept.</li>}
        {entries.map(({ id, at, label, from, text, meta, note }) => (
          <li key={id}>
            <div class="hint">
              {time(at)} {label && <bdi class="tag">{label}</bdi>} {note && text}
              {from?.name && <Name text={from.hub ? `${from.hub}/${from.name}` : from.name} />}
            </div>
            {!note && <pre>{text}</pre>}
            {meta && <pre class="hint">meta {meta}</pre>}
          </li>
        ))}
      </ol>
    );
  }
}
