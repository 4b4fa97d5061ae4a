// The services' types, with this platform's kind of stream.

import type { Duplex, Readable, Writable } from 'node:stream';
import type {
  HubContext as AnyHubContext,
  Service as AnyKind,
  PeerContext as AnyPeerContext,
} from '../../service/define.js';
import type { Message as AnyMessage } from '../../service/message.js';
import type { App as AnyApp } from '../../services/apps/app.js';
import type { Command as AnyCommand } from '../../services/control/peer-side.js';
import type {
  Subscription as AnySubscription,
  TopicMessage as AnyTopicMessage,
} from '../../services/pubsub/subscription.js';
import type { Request as AnyRequest } from '../../services/requests/request.js';
import type { StreamDispatcher } from '../../transport/node/stream-dispatcher.js';
import type { Peer as AnyPeer } from '../peer.js';

/** A connection to a hub, with the hub's services. */
export type Peer = AnyPeer<StreamDispatcher, Readable, Writable>;
/** A request, reply or publication as it arrives. */
export type Message = AnyMessage<Readable>;
/** A message that awaits a reply. */
export type Request = AnyRequest<Readable>;
/** A publication as it arrives. */
export type TopicMessage = AnyTopicMessage<Readable>;
/** The messages of a topic, as an async iterable. */
export type Subscription = AnySubscription<Readable>;
/** One run of an app. */
export type App = AnyApp<Writable>;
/** A command as it arrives. */
export type Command = AnyCommand<Readable>;
/** What `defineService` takes and gives. */
export type Service<HubApi = unknown, PeerApi = unknown> = AnyKind<HubApi, PeerApi, Duplex, Duplex>;
/** What a service gets from its hub. */
export type HubContext = AnyHubContext<Duplex>;
/** What a service gets from its peer. */
export type PeerContext = AnyPeerContext<Duplex>;
