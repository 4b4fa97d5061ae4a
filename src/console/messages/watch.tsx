import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { MuxlineError, Peer } from '../../browser.js';
import { count, preview } from '../format.js';
import { useModel } from '../model.js';
import { Empty, Form, may, needs, Problem, type ViewProps } from '../parts.js';
import { Journal } from './journal.js';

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
    while (this.open) {
      // A viewer must never slow a publisher.
      const subscription = await this.peer.subscribe(topic, { overflow: 'latest' });
      const release = this.#hold(subscription, topic);
      let dropped = 0;
      try {
        for await (const message of subscription) {
          if (subscription.dropped > dropped) {
            this.add({
              note: true,
              text: `${count(subscription.dropped - dropped, 'message')} skipped`,
            });
            dropped = subscription.dropped;
          }
          const label = message.retained ? `${message.topic} (retained)` : message.topic;
          this.addMessage(message, label, preview(message.bytes));
        }
        this.add({ note: true, text: this.open ? 'Its last publisher has ended' : 'Stopped' });
      } catch (error) {
        if ((error as MuxlineError).code !== 'PEER_LOST') throw error;
        this.add({ note: true, text: (error as Error).message });
      } finally {
        release();
      }
    }
  }

  async #bus(): Promise<void> {
    const encoder = new TextEncoder();
    const listening = await this.peer.bus.onMessage(
      (text, from) => this.add({ label: 'bus', from, text: preview(encoder.encode(text)) }),
      { raw: true },
    );
    const release = this.#hold(listening, 'the bus');
    const error = await listening.closed.finally(release);
    if (error) throw error;
  }

  /** Closes `source` when the watch stops, and notes each gap. Returns the way to let go of it. */
  #hold(source: { close(): unknown }, name: string): () => void {
    const { signal } = this.life;
    const close = (): unknown => source.close();
    const gap = (): void => this.add({ note: true, text: 'Joined again. Messages may be missing' });
    if (signal.aborted) close();
    signal.addEventListener('abort', close);
    this.peer.on('rejoin', gap);
    this.add({ note: true, text: `Watching ${name}` });
    return () => {
      signal.removeEventListener('abort', close);
      this.peer.off('rejoin', gap);
    };
  }
}

export function Watch({ visit }: Pick<ViewProps, 'visit'>): VNode {
  const { peer } = visit;
  const [source, setSource] = useState<Source>();
  const watcher = useModel(() => new Watcher(peer, source), [peer, source]);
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
