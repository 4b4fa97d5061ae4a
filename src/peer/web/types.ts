// The services' types, with this platform's kind of stream.

import type { WebDuplex } from '../../dispatcher/web/channel-pair.js';
import type { Service as AnyKind, PeerContext as AnyPeerContext } from '../../service/define.js';
import type { Message as AnyMessage } from '../../service/message.js';
import type { App as AnyApp } from '../../services/apps/app.js';
import type { Command as AnyCommand } from '../../services/control/peer-side.js';
import { DataFile as AnyDataFile } from '../../services/data/data-file.js';
import type {
  Subscription as AnySubscription,
  TopicMessage as AnyTopicMessage,
} from '../../services/pubsub/subscription.js';
import type { Request as AnyRequest } from '../../services/requests/request.js';
import type { StreamDispatcher } from '../../transport/web/connect.js';
import type { Peer as AnyPeer } from '../peer.js';

/** A connection to a hub, with the hub's services. */
export type Peer = AnyPeer<
  StreamDispatcher,
  ReadableStream<Uint8Array>,
  WritableStream<Uint8Array | string>
>;
/** A request, reply or publication as it arrives. */
export type Message = AnyMessage<ReadableStream<Uint8Array>>;
/** A message that awaits a reply. */
export type Request = AnyRequest<ReadableStream<Uint8Array>>;
/** A publication as it arrives. */
export type TopicMessage = AnyTopicMessage<ReadableStream<Uint8Array>>;
/** The messages of a topic, as an async iterable. */
export type Subscription = AnySubscription<ReadableStream<Uint8Array>>;
/** One run of an app. */
export type App = AnyApp<WritableStream<Uint8Array | string>>;
/** A command as it arrives. */
export type Command = AnyCommand<ReadableStream<Uint8Array>>;

/** An item that is a file. Nothing of it is read until it is asked for. */
export type DataFile = AnyDataFile<ReadableStream<Uint8Array>>;
/** For `instanceof`. */
export const DataFile: abstract new (...args: never) => DataFile = AnyDataFile;

/** What `defineService` takes and gives. Its hub side is Node's, with streams that a browser has no type for. */
// biome-ignore lint/suspicious/noExplicitAny: see above
export type Service<HubApi = unknown, PeerApi = unknown> = AnyKind<HubApi, PeerApi, any, WebDuplex>;
/** What a service gets from its peer. */
export type PeerContext = AnyPeerContext<WebDuplex>;
