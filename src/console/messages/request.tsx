import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Message, Peer } from '../../browser.js';
import { duration, preview } from '../format.js';
import { useModel } from '../model.js';
import { Form, needs, Problem, type ViewProps } from '../parts.js';
import { Journal } from './journal.js';

const HEAD_BYTES = 4096;

interface Question {
  name: string;
  payload: string;
  to: string | undefined;
}

class Replies extends Journal {
  constructor(peer: Peer, question: Question | undefined) {
    super();
    if (question) void this.fill(() => this.#ask(peer, question));
    else this.life.abort();
  }

  async #ask(peer: Peer, { name, payload, to }: Question): Promise<void> {
    const start = performance.now();
    for await (const reply of peer.requestMany(name, payload, { to, signal: this.life.signal })) {
      const text = reply.isStream ? await previewOfStream(reply) : preview(reply.bytes);
      this.addMessage(reply, duration(performance.now() - start), text);
    }
    if (this.count === 0) this.add({ note: true, text: 'The responder ended without a reply' });
  }
}

/** Reads all of it, and keeps the start. */
async function previewOfStream({ stream }: Message): Promise<string> {
  const head = new Uint8Array(HEAD_BYTES);
  const reader = stream.getReader();
  let total = 0;
  for (let step = await reader.read(); !step.done; step = await reader.read()) {
    if (total < HEAD_BYTES) head.set(step.value.subarray(0, HEAD_BYTES - total), total);
    total += step.value.length;
  }
  return preview(head.subarray(0, total), total);
}

export function Request({ visit }: Pick<ViewProps, 'visit'>): VNode {
  const { peer } = visit;
  const [question, setQuestion] = useState<Question>();
  const replies = useModel(() => new Replies(peer, question), [peer, question]);
  const send = needs(visit, 'requests:send');
  const ask = (field: (name: string) => string): void =>
    setQuestion({
      name: field('name').trim(),
      payload: field('payload'),
      to: field('to').trim() || undefined,
    });
  return (
    <Form class="card" onSubmit={ask}>
      <h2>Request</h2>
      <div class="bar">
        <input
          class="grow mono"
          name="name"
          aria-label="Request name"
          placeholder="Name"
          required
          {...send}
        />
        <input
          class="grow mono"
          name="to"
          aria-label="Responder"
          placeholder="To any peer"
          {...send}
        />
      </div>
      <textarea
        class="mono"
        name="payload"
        aria-label="Request payload"
        placeholder="Payload"
        {...send}
      />
      <div class="bar">
        <button type="submit" class="primary" {...send}>
          Send request
        </button>
        {replies.open && (
          <button type="button" onClick={() => replies.stop()}>
            Cancel request
          </button>
        )}
      </div>
      <Problem text={replies.problem} />
      {replies.draw('Replies', 'oldest first')}
    </Form>
  );
}
