import { inRange, SERVICE_MESSAGE_RANGE } from '../base/limits.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import { type AnyService, Mounted } from '../service/define.js';
import { checkPeerName } from '../service/identity.js';
import { appsAtPeer } from '../services/apps/peer-side.js';
import { busAtPeer } from '../services/bus/peer-side.js';
import { controlAtPeer } from '../services/control/peer-side.js';
import { dataAtPeer } from '../services/data/peer-side.js';
import { filesAtPeer } from '../services/files/peer-side.js';
import { pubsubAtPeer } from '../services/pubsub/peer-side.js';
import { requestsAtPeer } from '../services/requests/peer-side.js';
import { systemAtPeer } from '../services/system/peer-side.js';
import { tunnelsAtPeer } from '../services/tunnels/peer-side.js';
import {
  type Address,
  type ClientOptions,
  type ClientPlatform,
  openClient,
} from '../transport/client.js';
import { Lifecycle } from './lifecycle.js';
import { Peer, type PeerPlatform } from './peer.js';

/** The services that every peer has. Each may use those before it, and they are drained in this order. */
const BUILT_IN = [
  systemAtPeer,
  filesAtPeer,
  dataAtPeer,
  requestsAtPeer,
  pubsubAtPeer,
  appsAtPeer,
  controlAtPeer,
  busAtPeer,
  tunnelsAtPeer,
];

/** What `join` takes beyond the options of a connection. */
export interface PeerOptions {
  /** How others know this peer. Names may repeat. By default one is made up. */
  name?: string;
  /** Your own, beside those that every peer has. */
  services?: readonly AnyService[];
}

export async function joinWith<
  Own extends Dispatcher,
  Readable,
  Writable,
  Options extends ClientOptions,
>(
  client: ClientPlatform<Own, Options>,
  platform: PeerPlatform<Readable, Writable>,
  url: Address,
  options: Options & PeerOptions,
  meta: object = {},
): Promise<Peer<Own, Readable, Writable>> {
  const name = checkPeerName(options.name ?? `peer-${Math.random().toString(36).slice(2, 8)}`);
  const { rejoin = options.resume !== false } = options;
  inRange('maxMessageBytes', options.limits?.maxMessageBytes, SERVICE_MESSAGE_RANGE);
  const mounted = new Mounted(BUILT_IN, options.services);
  const introduction = { ...meta, name };
  return openClient(
    client,
    url,
    { ...options, rejoin, meta: introduction },
    (dispatcher, settings) => {
      const lifecycle = new Lifecycle(dispatcher, platform, introduction, settings, mounted);
      return [new Peer(dispatcher, lifecycle), lifecycle];
    },
  );
}
