import type { ByteOps } from '../base/byte-ops.js';
import { oneMessage, THE_HUB, topicOf } from './channels.js';
import type { Identity } from './identity.js';
import type { Routing } from './routing/routing.js';

/** What can happen to a peer. */
export const CHANGES = ['join', 'leave', 'rename'] as const;

/** A change in the list of peers. */
export interface PeerChange {
  /** What happened. */
  type: (typeof CHANGES)[number];
  /** As it is now, or last was. */
  peer: Identity;
  /** For a rename. */
  oldName?: string;
}

/** The peers that have a name. Each change is published. */
export class Directory {
  onChange: ((change: PeerChange) => void) | undefined;
  readonly #peers = new Map<string, Identity>();

  constructor(
    private readonly routing: Routing,
    private readonly ops: ByteOps,
  ) {}

  list(): Identity[] {
    return [...this.#peers.values()];
  }

  /** A peer's first name is its join. */
  name(peer: Identity): void {
    const oldName = this.#peers.get(peer.id)?.name;
    this.#peers.set(peer.id, peer);
    this.#announce({ type: oldName === undefined ? 'join' : 'rename', peer, oldName });
  }

  leave(peer: Identity): void {
    if (this.#peers.delete(peer.id)) this.#announce({ type: 'leave', peer });
  }

  #announce(change: PeerChange): void {
    this.onChange?.(change);
    this.routing.publish(oneMessage(this.ops, topicOf('peers'), THE_HUB, JSON.stringify(change)));
  }
}
