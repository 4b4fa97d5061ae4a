import type { Address } from '../../transport/client.js';
import { type ConnectOptions, nodeClient } from '../../transport/node/connect.js';
import { joinWith, type PeerOptions } from '../join.js';
import { nodePeer } from './platform.js';
import type { Peer } from './types.js';

/** What `join` takes. */
export interface JoinOptions extends PeerOptions, Omit<ConnectOptions, 'meta'> {}

/** Connects to a hub. */
export function join(url: Address, options: JoinOptions = {}): Promise<Peer> {
  return joinWith(nodeClient, nodePeer, url, options);
}

/** @internal With more to tell the hub than a name. */
export function joinAs(meta: object, url: Address, options: JoinOptions): Promise<Peer> {
  return joinWith(nodeClient, nodePeer, url, options, meta);
}
