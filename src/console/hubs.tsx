// The hubs of a group: a list of them, and the choice of whose apps and files are shown.
import type { VNode } from 'preact';
import type { HubInfo } from '../browser.js';
import type { Visit } from './connection.js';
import { duration } from './format.js';
import { Polled } from './model.js';
import { may } from './parts.js';

export class Group extends Polled {
  /** Empty for a hub that has no name, and so is on its own. */
  hubs: HubInfo[] = [];

  constructor(private readonly visit: Visit) {
    super();
    if (visit.about.you.hub !== '' && may(visit, 'control:watch')) void this.poll();
  }

  /** If it fails the link is down, and the page says that already. */
  protected async sample(): Promise<void> {
    this.hubs = await this.visit.peer.control.hubs().catch(() => this.hubs);
  }
}

interface PickerProps {
  hubs: HubInfo[];
  picked: string;
  onPick(name: string): void;
}

export function HubPicker({ hubs, picked, onPick }: PickerProps): VNode | null {
  const names = new Set([...hubs.map(({ name }) => name), picked]);
  if (names.size < 2) return null;
  return (
    <label class="picker">
      Hub{' '}
      <select value={picked} onChange={({ currentTarget }) => onPick(currentTarget.value)}>
        {[...names].map((name) => (
          <option key={name}>{name}</option>
        ))}
      </select>
    </label>
  );
}

export function HubList({ hubs }: { hubs: HubInfo[] }): VNode | null {
  if (hubs.length === 0) return null;
  return (
    <div class="card">
      <h2>Hubs</h2>
      <table aria-label="Hubs">
        <thead>
          <tr>
            <th>Name</th>
            <th class="number">Round trip</th>
            <th class="number">Peers</th>
            <th class="number wide">Version</th>
          </tr>
        </thead>
        <tbody>
          {hubs.map(({ name, own, connected, roundTripMs, peers, version }) => (
            <tr key={name}>
              <td>
                {name} {own && <span class="tag">this hub</span>}
                {!connected && <span class="tag warn">link down</span>}
              </td>
              <td class="number">{roundTripMs === undefined ? '–' : duration(roundTripMs)}</td>
              <td class="number">{peers.toLocaleString()}</td>
              <td class="number wide">{version}</td>
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
