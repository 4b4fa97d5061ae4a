import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { time } from '../format.js';
import { Form, may, needs, Problem, useAttempt, type ViewProps } from '../parts.js';

export function Publish({ visit }: Pick<ViewProps, 'visit'>): VNode {
  const { peer } = visit;
  const [toBus, setToBus] = useState(!may(visit, 'pubsub:publish') && may(visit, 'bus:send'));
  const [sentAt, setSentAt] = useState<number>();
  const [problem, attempt] = useAttempt();
  const allowed = needs(visit, toBus ? 'bus:send' : 'pubsub:publish');
  const send = async (field: (name: string) => string): Promise<void> => {
    const payload = field('payload');
    setSentAt(undefined);
    if (!toBus)
      await peer.publish(field('topic').trim(), payload, { retain: field('retain') !== '' });
    else if (!(await peer.bus.send(payload)))
      throw new Error('The bus is paused, and discarded it');
    setSentAt(Date.now());
  };
  return (
    <Form class="card" onSubmit={(field) => attempt(() => send(field))}>
      <h2>Publish</h2>
      <div class="bar">
        <select
          aria-label="Publish to"
          value={toBus ? 'bus' : 'topic'}
          onChange={({ currentTarget }) => setToBus(currentTarget.value === 'bus')}
        >
          <option value="topic">To a topic</option>
          <option value="bus">To the bus</option>
        </select>
        <input
          class="grow mono"
          name="topic"
          aria-label="Topic to publish to"
          placeholder="Topic"
          hidden={toBus}
          required={!toBus}
          {...allowed}
        />
      </div>
      <textarea
        class="mono"
        name="payload"
        aria-label="Message"
        placeholder={toBus ? '{ "type": "subject", "subject": 7 }' : 'Message'}
        {...allowed}
      />
      <div class="bar">
        <button type="submit" class="primary" {...allowed}>
          Publish
        </button>
        <label hidden={toBus}>
          <input type="checkbox" name="retain" {...allowed} /> Retain
        </label>
        <output class="hint">{sentAt && `Sent at ${time(sentAt)}`}</output>
      </div>
      <Problem text={problem} />
    </Form>
  );
}
