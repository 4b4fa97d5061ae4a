import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { PeerActivity } from '../../browser.js';
import { count, duration, rate, size } from '../format.js';
import { useModel } from '../model.js';
import { Empty, Forbidden, may, Name, Problem, type ViewProps } from '../parts.js';
import { Chart, type Plot } from './chart.js';
import { History, type Point } from './history.js';

const THROUGHPUT: Plot = {
  title: 'Throughput',
  lines: [
    ['To the hub', 'toHub'],
    ['From the hub', 'fromHub'],
  ],
  format: rate,
  least: 100_000,
};
const LATENCY: Plot = {
  title: 'Control latency',
  lines: [
    ['Median', 'medianMs'],
    ['Slowest', 'roundTripMs'],
  ],
  format: duration,
  least: 50,
};
const OWN_LATENCY: Plot = { ...LATENCY, lines: [['Round trip', 'roundTripMs']] };

export function PeersView(props: ViewProps): VNode {
  if (may(props.visit, 'control:watch')) return <Peers {...props} />;
  return <Forbidden what="the peers" scope="control:watch" />;
}

function Peers({ visit, choices, choose }: ViewProps): VNode {
  const [match, setMatch] = useState('');
  const history = useModel(() => new History(visit, match), [visit]);
  history.match = match;
  const { peers = [], count: total = 0 } = history.latest ?? {};
  const picked = peers.find(({ peer }) => peer.id === choices.peer);
  const points = (picked && history.byPeer.get(picked.peer.id)) ?? history.hub;
  return (
    <>
      <div class="pair">
        <Chart plot={THROUGHPUT} points={points} />
        <Chart plot={picked ? OWN_LATENCY : LATENCY} points={points} />
      </div>
      <Problem text={history.problem} />
      <div class="card">
        <div class="bar">
          <h2>
            {count(total, 'peer')}
            {visit.about.you.hub && ` on ${visit.about.you.hub}`}
          </h2>
          <span class="hint grow">
            {total > peers.length && `The ${peers.length} busiest are listed. `}
            {picked ? 'The charts show one peer. Pick it again for all.' : 'Pick one to chart it.'}
          </span>
          <input
            type="search"
            aria-label="Filter peers"
            placeholder="Filter by name"
            onInput={({ currentTarget }) => setMatch(currentTarget.value.trim())}
          />
        </div>
        <table>
          <thead>
            <tr>
              <th>Name</th>
              <th class="number">Round trip</th>
              <th class="number wide">To the hub</th>
              <th class="number wide">From the hub</th>
              <th>Streams</th>
            </tr>
          </thead>
          <tbody>
            {peers.map((each) => (
              <Row
                key={each.peer.id}
                activity={each}
                last={history.byPeer.get(each.peer.id)?.at(-1)}
                own={each.peer.id === visit.about.you.id}
                picked={each === picked}
                onPick={() => choose({ peer: each === picked ? '' : each.peer.id })}
              />
            ))}
          </tbody>
        </table>
        {total === 1 && match === '' && (
          <Empty title="Only this page is connected">
            Try <code>muxline ping -e {location.origin + location.pathname}</code>, or{' '}
            <code>join</code> that address from a program.
          </Empty>
        )}
      </div>
    </>
  );
}

interface RowProps {
  activity: PeerActivity;
  last: Point | undefined;
  own: boolean;
  picked: boolean;
  onPick(): void;
}

function Row({ activity, last, own, picked, onPick }: RowProps): VNode {
  const { peer, connected, roundTripMs, token, address, transfers = [] } = activity;
  const handlers = activity.handlers.filter(
    ({ name }) => transfers.length === 0 || !name.startsWith('muxline/files/'),
  );
  return (
    <tr class={picked ? 'picked' : undefined}>
      <td>
        <button type="button" class="name" aria-pressed={picked} onClick={onPick} title={peer.id}>
          <Name text={peer.name || 'unnamed'} />
        </button>
        {own && <span class="tag">this page</span>}
        {peer.app && <span class="tag">app {peer.app.id}</span>}
        {!connected && <span class="tag warn">link down</span>}
        <div class="hint">
          <Name text={[token && `token ${token}`, address].filter(Boolean).join(', ')} />
        </div>
      </td>
      <td class="number">{roundTripMs === undefined ? '–' : duration(roundTripMs)}</td>
      <td class="number wide">{last ? rate(last.toHub) : '–'}</td>
      <td class="number wide">{last ? rate(last.fromHub) : '–'}</td>
      <td>
        {transfers.map(({ direction, path, bytes, total }, at) => (
          <div key={at}>
            <span class="hint">{direction === 'upload' ? 'Uploads' : 'Downloads'}</span>{' '}
            <Name text={path || 'the top folder'} />{' '}
            <span class="hint">
              {total ? `${Math.floor((100 * bytes) / total)}% of ${size(total)}` : size(bytes)}
            </span>
            {!!total && <progress value={bytes} max={total} aria-label={path} />}
          </div>
        ))}
        {handlers.map(({ name, streams, bytes }) => (
          <div key={name}>
            <bdi class="mono">{name}</bdi>{' '}
            <span class="hint">
              {streams > 1 && `${streams} streams, `}
              {size(bytes)}
            </span>
          </div>
        ))}
      </td>
    </tr>
  );
}
