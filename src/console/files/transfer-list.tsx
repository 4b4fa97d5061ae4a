import type { VNode } from 'preact';
import { rate, size } from '../format.js';
import { Name } from '../parts.js';
import { isOver, type Transfer, type Transfers } from './transfers.js';

const LISTED = 20;
const ORDER: Transfer['state'][] = ['running', 'failed', 'waiting', 'done', 'canceled'];

export function TransferList({ transfers }: { transfers: Transfers }): VNode | null {
  const { all } = transfers;
  if (all.length === 0) return null;
  const rank = ({ state }: Transfer): number => ORDER.indexOf(state);
  const listed = all.toSorted((a, b) => rank(a) - rank(b)).slice(0, LISTED);
  const totals = ORDER.flatMap((state) => {
    const { length } = all.filter((each) => each.state === state);
    return length > 0 && (state === 'waiting' || state === 'failed') ? `${length} ${state}` : [];
  });
  return (
    <div class="card">
      <div class="bar">
        <h2>Transfers</h2>
        <span class="hint grow">{all.length > 1 && totals.join(', ')}</span>
        <button type="button" disabled={all.every(isOver)} onClick={() => transfers.cancel(all)}>
          Cancel all
        </button>
        <button type="button" disabled={!all.some(isOver)} onClick={() => transfers.clear()}>
          Clear finished
        </button>
      </div>
      <ul class="transfers" aria-label="Transfers">
        {listed.map((each) => (
          <Row key={each.id} transfer={each} onCancel={() => transfers.cancel([each])} />
        ))}
      </ul>
      {all.length > LISTED && <p class="hint">And {all.length - LISTED} more.</p>}
    </div>
  );
}

function Row({ transfer, onCancel }: { transfer: Transfer; onCancel(): void }): VNode {
  const { verb, path, state, bytes, total, startedAt, detail } = transfer;
  const speed = rate((1000 * bytes) / Math.max(1, performance.now() - startedAt));
  return (
    <li>
      <div class="bar">
        <span class="grow">
          <span class="hint">{verb}</span> <Name text={path} />
        </span>
        <span class="hint">
          {state === 'running' ? `${size(bytes)} of ${size(total)}, ${speed}` : size(total)}
        </span>
        {state !== 'running' && <span class={`tag ${state}`}>{state}</span>}
        {!isOver(transfer) && (
          <button type="button" aria-label={`Cancel ${path}`} onClick={onCancel}>
            Cancel
          </button>
        )}
      </div>
      {state === 'running' && <progress value={bytes} max={total || 1} aria-label={path} />}
      {detail && <p class={state === 'failed' ? 'problem' : 'hint mono'}>{detail}</p>}
    </li>
  );
}
