// Each hub knows what its own peers and its config expose. A connection goes to that hub, and from there to its end.
// It uses nothing but what `defineService` gives any service.
import type { Duplex } from 'node:stream';
import { invalidArgument, isEnding, MuxlineError } from '../../../base/errors.js';
import { MAX_EXPOSED, MAX_TUNNEL_CONNECTIONS } from '../../../base/limits.js';
import { SetMap } from '../../../base/tables.js';
import { type AnyService, defineService, type HubContext } from '../../../service/define.js';
import { eachOf } from '../../../service/fields.js';
import { checkName, type Identity, senderIn } from '../../../service/identity.js';
import type { ConnectedPeer } from '../../../service/member.js';
import { checkTunnelName, TUNNELS, type TunnelInfo, tunnelInfo } from '../messages.js';
import { type Address, addressOf, joinTo, splice } from './sockets.js';

/** Another hub that has not answered by then is taken to have no tunnels. */
const ASK_MS = 3000;

interface Client {
  peer: ConnectedPeer;
  names: Set<string>;
  connections: number;
}

/** By name, each as `HOST:PORT`. */
export type OwnTunnels = Readonly<Record<string, string>>;

export function checkOwnTunnels(given: OwnTunnels = {}): Map<string, Address> {
  if (Object(given) !== given || Array.isArray(given))
    throw invalidArgument(
      'tunnels must give each name an address, as in { "ssh": "127.0.0.1:22" }',
    );
  return new Map(
    Object.entries(given).map(([name, address]) => [checkTunnelName(name), addressOf(address)]),
  );
}

export class TunnelsAtHub {
  readonly #clients = new Map<string, Client>();
  /** Oldest first. There are several only if one came while the other's link was down. */
  readonly #exposers = new SetMap<string, Client>();

  constructor(
    private readonly hub: HubContext<Duplex>,
    /** What the hub itself offers. */
    public own: Map<string, Address>,
  ) {
    hub.onPeer((peer) => {
      const client: Client = { peer, names: new Set(), connections: 0 };
      const { id } = peer.identity;
      this.#clients.set(id, client);
      peer.whenGone(() => {
        this.#clients.delete(id);
        for (const name of client.names) this.#exposers.delete(name, client);
      });
    });
    const [exposing, opening] = [{ scope: 'tunnels:expose' }, { scope: 'tunnels:open' }];
    hub.handle(
      'expose',
      (args, { from }) => this.#expose(this.#clientOf(from), Object(args)),
      exposing,
    );
    hub.handle(
      'withdraw',
      (args, { from }) => this.#withdraw(this.#clientOf(from), Object(args).name),
      exposing,
    );
    hub.handle(
      'list',
      (args, { from }) => this.#list(this.#clientOf(from), Object(args).name),
      opening,
    );
    hub.setDuplexHandler(
      'open',
      (stream, { from, meta, signal }) =>
        this.#open(stream, from, checkName(meta, "A tunnel's name"), signal),
      opening,
    );
    hub.handle('own', (name) => this.#here(name ?? undefined), { hubsOnly: true });
    hub.setDuplexHandler(
      'reach',
      (stream, { meta }) => this.#reach(stream, checkTunnelName(Object(meta).name), senderIn(meta)),
      { hubsOnly: true },
    );
  }

  /** Only a peer's own hub knows what confines it. */
  #clientOf({ id }: Identity): Client {
    const client = this.#clients.get(id);
    if (client) return client;
    throw new MuxlineError('FORBIDDEN', 'A peer asks its own hub about tunnels');
  }

  /** After a rejoin, the one that has the name may be this peer's own earlier session. */
  async #expose(client: Client, args: { name?: unknown; again?: unknown }): Promise<void> {
    const name = checkTunnelName(args.name);
    client.peer.demand('tunnels:expose', name);
    const others = args.again === true ? [] : await this.#elsewhere(name);
    const [taken] = [...this.#here(name), ...others];
    if (taken && args.again !== true) {
      const who = taken.peer ? `the peer "${taken.peer.name}"` : "a hub's config";
      throw new MuxlineError(
        'LIMIT_EXCEEDED',
        `The tunnel "${name}" is exposed already, by ${who}`,
      );
    }
    if (client.names.size >= MAX_EXPOSED)
      throw new MuxlineError('LIMIT_EXCEEDED', `A peer may expose ${MAX_EXPOSED} tunnels`);
    if (!this.#clients.has(client.peer.identity.id)) return;
    client.names.add(name);
    this.#exposers.add(name, client);
  }

  #withdraw(client: Client, name: string): void {
    client.names.delete(name);
    this.#exposers.delete(name, client);
  }

  async #list({ peer }: Client, given: unknown): Promise<TunnelInfo[]> {
    const only = given === undefined ? undefined : checkTunnelName(given);
    if (only !== undefined) peer.demand('tunnels:open', only);
    const all = [...this.#here(only), ...(await this.#elsewhere(only))];
    return all.filter(({ name }) => peer.may('tunnels:open', name));
  }

  #connected(name: string): Client | undefined {
    return [...this.#exposers.get(name)].find(({ peer }) => peer.connected);
  }

  /** Those that would take a connection now. */
  #here(only?: string): TunnelInfo[] {
    const names =
      only === undefined ? new Set([...this.own.keys(), ...this.#exposers.keys()]) : [only];
    return [...names].flatMap((name) => {
      const peer = this.own.has(name) ? undefined : this.#connected(name)?.peer.identity;
      return peer || this.own.has(name) ? { name, hub: this.hub.name, peer } : [];
    });
  }

  /** With `first`, no longer than until one hub has it. */
  async #elsewhere(name?: string, first = false): Promise<TunnelInfo[]> {
    const found: TunnelInfo[] = [];
    await new Promise((enough) => {
      const ask = async (hub: string): Promise<void> => {
        const theirs = await this.hub.call('own', name ?? null, { hub, timeoutMs: ASK_MS });
        if (found.push(...eachOf(tunnelInfo)(theirs)) > 0 && first) enough(undefined);
      };
      void Promise.allSettled(this.hub.hubs().map(ask)).then(enough);
    });
    return found;
  }

  async #open(near: Duplex, from: Identity, given: string, signal: AbortSignal): Promise<void> {
    const slash = given.indexOf('/');
    const name = checkTunnelName(given.slice(slash + 1));
    this.#clientOf(from).peer.demand('tunnels:open', name);
    let hub = slash < 0 ? this.hub.name : given.slice(0, slash);
    if (slash < 0 && this.#here(name).length === 0)
      hub = (await this.#elsewhere(name, true))[0]?.hub ?? hub;
    if (hub === this.hub.name) return this.#reach(near, name, from);
    await passOn(near, this.hub.openStream('reach', { hub, meta: { name, from }, signal }), name);
  }

  /** A connection to a peer whose link is cut waits for it, as those that it has do. */
  async #reach(near: Duplex, name: string, from: Identity): Promise<void> {
    const address = this.own.get(name);
    if (address) return joinTo(near, address);
    const [oldest] = this.#exposers.get(name);
    const client = this.#connected(name) ?? oldest;
    if (!client) throw new MuxlineError('NOT_FOUND', `Nobody exposes a tunnel called "${name}"`);
    try {
      if (++client.connections > MAX_TUNNEL_CONNECTIONS) {
        const why = `The peer that exposes "${name}" has the ${MAX_TUNNEL_CONNECTIONS} connections that it may`;
        throw new MuxlineError('LIMIT_EXCEEDED', why);
      }
      await passOn(
        near,
        this.hub.openStream('take', { to: client.peer.identity, meta: { name, from } }),
        name,
      );
    } finally {
      client.connections--;
    }
  }
}

/** The loss of the far connection must not look like the loss of the near one. */
function passOn(near: Duplex, far: Duplex, name: string): Promise<void> {
  return splice(near, far).catch((error: MuxlineError) => {
    const lost = isEnding(error) || error.code === 'UNAUTHORIZED';
    const told = lost
      ? new MuxlineError(
          'PEER_LOST',
          `The other end of the tunnel "${name}" is gone: ${error.message}`,
        )
      : error;
    far.destroy(told);
    throw told;
  });
}

export function tunnelsAtHub({ tunnels }: { tunnels?: OwnTunnels }): AnyService<TunnelsAtHub> {
  return defineService({
    name: TUNNELS,
    scopes: ['tunnels:expose', 'tunnels:open'],
    hub: (hub: HubContext<Duplex>) => new TunnelsAtHub(hub, checkOwnTunnels(tunnels)),
  });
}
