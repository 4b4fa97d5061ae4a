import { inRange, SERVICE_MESSAGE_RANGE } from '../base/limits.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import { checkPeerName } from '../service/identity.js';
import {
  type Address,
  type ClientOptions,
  type ClientPlatform,
  Connector,
  dispatcherFor,
} from '../transport/client.js';
import { keepJoined } from '../transport/rejoin.js';
import { Peer, type PeerPlatform } from './peer.js';

/** What `join` takes beyond the options of a connection. */
export interface PeerOptions {
  /** How others know this peer. Names may repeat. By default one is made up. */
  name?: string;
  /** Whether to join again when the session is lost for good. True, unless `resume` is false. */
  rejoin?: boolean;
  /** How long to try that. By default, until the peer is closed. */
  rejoinWindowMs?: number;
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
  const { rejoinWindowMs: given = Infinity } = options;
  const windowMs = given === Infinity ? given : inRange('rejoinWindowMs', given, [0, 0]);
  inRange('maxMessageBytes', options.limits?.maxMessageBytes, SERVICE_MESSAGE_RANGE);
  const introduction = { ...meta, name };
  const connector = new Connector(client, url, { ...options, meta: introduction });
  return connector.open(options.signal, (session) => {
    const dispatcher = dispatcherFor(client, session);
    const peer = new Peer(introduction, dispatcher, platform, session.settings);
    keepJoined(
      dispatcher,
      connector,
      platform.clock,
      rejoin ? windowMs : undefined,
      peer.lifecycle,
    );
    return peer;
  });
}
