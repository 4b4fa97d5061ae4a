import type { VNode } from 'preact';
import type { Peer, TunnelInfo } from '../browser.js';
import { Polled, useModel } from './model.js';
import { Empty, Forbidden, may, Name, Problem, type ViewProps } from './parts.js';

const LISTED = 500;

class Offers extends Polled {
  all: TunnelInfo[] | undefined;
  problem: string | undefined;

  constructor(private readonly peer: Peer) {
    super();
    void this.poll();
  }

  protected async sample(): Promise<void> {
    try {
      this.all = await this.peer.tunnels.list();
      this.problem = undefined;
    } catch (error) {
      if (this.peer.dispatcher.connected) this.problem = (error as Error).message;
    }
  }
}

export function TunnelsView({ visit, shown }: ViewProps): VNode | null {
  if (!may(visit, 'tunnels:open')) return <Forbidden what="the tunnels" scope="tunnels:open" />;
  return shown ? <Tunnels visit={visit} /> : null;
}

function Tunnels({ visit }: Pick<ViewProps, 'visit'>): VNode {
  const { all, problem } = useModel(() => new Offers(visit.peer), [visit]);
  if (!all) return <Problem text={problem} />;
  if (all.length === 0) {
    return (
      <Empty title="No tunnel is exposed">
        On the machine that has the server, run <code>muxline expose ssh 127.0.0.1:22</code>.
      </Empty>
    );
  }
  return (
    <div class="card">
      <h2>Tunnels</h2>
      <Problem text={problem} />
      <table>
        <thead>
          <tr>
            <th>Name</th>
            <th>Exposed by</th>
          </tr>
        </thead>
        <tbody>
          {all.slice(0, LISTED).map(({ name, hub, peer }) => (
            <tr key={`${hub}/${name}`}>
              <td>
                <Name text={name} />
              </td>
              <td>
                {peer ? <Name text={peer.name || 'unnamed'} /> : 'The hub'}
                {hub && <span class="hint"> on {hub}</span>}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      <p class="hint">
        {all.length > LISTED && `${LISTED} of ${all.length.toLocaleString()} are listed. `}
        To reach one from a port of your own, run <code>muxline forward 2222 NAME</code>.
      </p>
    </div>
  );
}
