import { sha256 } from '@noble/hashes/sha2.js';
import { toBytes } from '../../dispatcher/source.js';
import { webPlatform } from '../../dispatcher/web/platform.js';
import { defineService as defineAny } from '../../service/define.js';
import type { Address } from '../../transport/client.js';
import { type ConnectOptions, webClient } from '../../transport/web/connect.js';
import { joinWith, type PeerOptions } from '../join.js';
import type { PeerPlatform } from '../peer.js';
import type { Peer, Service } from './types.js';

const webPeer: PeerPlatform<ReadableStream<Uint8Array>, WritableStream<Uint8Array | string>> = {
  clock: webPlatform.clock,
  ops: webPlatform.ops,
  // The browser's own SHA-256 takes its input only in one piece.
  hash: () => sha256.create(),
  pipe: () => new TransformStream<Uint8Array, Uint8Array>(),
  sink: (write, close) => new WritableStream({ write: (chunk) => write(toBytes(chunk)), close }),
};

/** What `join` takes. */
export interface JoinOptions extends PeerOptions, Omit<ConnectOptions, 'meta'> {}

/** Connects to a hub. */
export function join(url: Address, options: JoinOptions = {}): Promise<Peer> {
  return joinWith(webClient, webPeer, url, options);
}

/** Checks a service and gives it its types, for the `services` of `createHub` and `join`. */
export const defineService: <HubApi = void, PeerApi = void>(
  service: Service<HubApi, PeerApi>,
) => Service<HubApi, PeerApi> = defineAny;
