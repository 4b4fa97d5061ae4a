import type { Readable } from 'node:stream';
import { nodeFiles } from '../../services/files/node/platform.js';
import { type ConnectOptions, connect } from '../../transport/node/connect.js';
import type { StreamDispatcher } from '../../transport/node/stream-dispatcher.js';
import { type Peer as AnyPeer, joinWith, type PeerOptions } from '../peer.js';

export interface JoinOptions extends PeerOptions, Omit<ConnectOptions, 'meta'> {}

/** A connection to a hub, with the hub's services. */
export type Peer = AnyPeer<StreamDispatcher, Readable>;

/** Connects to a hub. */
export function join(url: string | URL, options: JoinOptions = {}): Promise<Peer> {
  return joinWith((meta) => connect(url, { ...options, meta }), nodeFiles, options);
}
