import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Listening, Peer } from '../../browser.js';
import { count, preview } from '../format.js';
import { useModel } from '../model.js';
import { Empty, Form, may, needs, Problem, type ViewProps } from '../parts.js';
import { Journal } from './journal.js';

/** A viewer must never slow a publisher. */
const UNHEEDED = { overflow: 'latest' } as const;

/** With no topic, it is the bus. */
interface Source {
  topic?: string;
}

class Watcher extends Journal {
  constructor(
    private readonly peer: Peer,
    source: Source | undefined,
  ) {
    super();
    const topic = source?.topic;
    if (source) void this.fill(() => (topic === undefined ? this.#bus() : this.#topic(topic)));
    else this.life.abort();
  }

  async #topic(topic: string): Promise<void> {
    const subscription = await this.peer.subscribe(topic, { ...UNHEEDED, lasting: true });
    await this.#hold(subscription, topic, async (arrived) => {
      for await (const message of subscription) {
        arrived();
        const label = message.retained ? `${message.topic} (retained)` : message.topic;
        this.addMessage(message, label, preview(message.bytes));
      }
    });
  }

  async #bus(): Promise<void> {
    const encoder = new TextEncoder();
    let arrived = (): void => {};
    const listening = await this.peer.bus.onMessage(
      (text, from) => {
        arrived();
        this.add({ label: 'bus', from, text: preview(encoder.encode(text)) });
      },
      { ...UNHEEDED, raw: true },
    );
    await this.#hold(listening, 'the bus', async (given) => {
      arrived = given;
      const error = await listening.closed;
      if (error) throw error;
    });
  }

  /** Closes `source` when the watch stops, and notes each gap. `read` calls `arrived` for each message. */
  async #hold(
    source: Pick<Listening, 'close' | 'dropped'>,
    name: string,
    read: (arrived: () => void) => Promise<void>,
  ): Promise<void> {
    const { signal } = this.life;
    const note = (text: string): void => this.add({ note: true, text });
    const gap = (): void => note('Joined again. Messages may be missing');
    let dropped = 0;
    if (signal.aborted) void source.close();
    signal.addEventListener('abort', () => source.close());
    this.peer.on('rejoin', gap);
    note(`Watching ${name}`);
    await read(() => {
      if (source.dropped > dropped) note(`${count(source.dropped - dropped, 'message')} skipped`);
      dropped = source.dropped;
    }).finally(() => this.peer.off('rejoin', gap));
    note('Stopped');
  }
}

export function Watch({ visit }: Pick<ViewProps, 'visit'>): VNode {
  const { peer } = visit;
  const [source, setSource] = useState<Source>();
  const watcher = useModel(() => new Watcher(peer, source), [peer, source]);
  // One that was asked for while the hub was away is tried again when it is back.
  useEffect(() => {
    if (watcher.problem && watcher.count === 0) setSource({ ...source });
  }, [visit]);
  const subscribe = needs(visit, 'pubsub:subscribe');
  return (
    <div class="card">
      <div class="bar">
        <h2 class="grow">Watch</h2>
        {source && <span class="hint">{count(watcher.count, 'message')}</span>}
        <button type="button" disabled={!watcher.open} onClick={() => watcher.stop()}>
          Stop
        </button>
      </div>
      <Form class="bar" onSubmit={(field) => setSource({ topic: field('topic').trim() })}>
        <input
          class="grow mono"
          name="topic"
          aria-label="Topic to watch"
          placeholder="A topic, or frames/*"
          required
          {...subscribe}
        />
        <button type="submit" class="primary" {...subscribe}>
          Watch topic
        </button>
        <button type="button" {...needs(visit, 'bus:read')} onClick={() => setSource({})}>
          Watch the bus
        </button>
      </Form>
      <Problem text={watcher.problem} />
      {source ? (
        watcher.draw('Arrivals', 'newest first')
      ) : (
        <Empty title="Nothing is being watched">
          {may(visit, 'pubsub:subscribe') && (
            <>
              Name a topic. <code>*</code> alone shows every topic.
            </>
          )}
        </Empty>
      )}
    </div>
  );
}
