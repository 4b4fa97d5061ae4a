import type { Address } from '../../transport/client.js';
import { type ConnectOptions, webClient } from '../../transport/web/connect.js';
import { joinWith, type PeerOptions } from '../join.js';
import { webPeer } from './platform.js';
import type { Peer } from './types.js';

/** What `join` takes. */
export interface JoinOptions extends PeerOptions, Omit<ConnectOptions, 'meta'> {}

/** Connects to a hub. */
export function join(url: Address, options: JoinOptions = {}): Promise<Peer> {
  return joinWith(webClient, webPeer, url, options);
}
