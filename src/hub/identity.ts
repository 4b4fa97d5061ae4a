import { randomUUID } from 'node:crypto';
import { checkPeerName } from '../peer/peer-name.js';

/** Who a peer is. */
export interface Identity {
  /** Unique, and given by the hub. */
  id: string;
  /** Chosen by the peer. Names may repeat. */
  name: string;
}

/** From the `meta` of a peer's hello. A client that came by plain `connect` has no name. */
export function identityFrom(meta: unknown): Identity {
  const { name } = Object(meta) as { name?: unknown };
  return { id: randomUUID(), name: name === undefined ? '' : checkPeerName(name) };
}
