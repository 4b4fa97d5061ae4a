// What the Node entry and the browser entry both export.

export type { WaitOptions } from './base/deadlines.js';
export { type ErrorCode, MuxlineError } from './base/errors.js';
export type { Limits } from './base/limits.js';
export { VERSION } from './base/version.js';
export type { CallHandler, CallOptions } from './dispatcher/calls.js';
export {
  type Contract,
  type Contracted,
  type Schema,
  unchecked,
  withContract,
} from './dispatcher/contract.js';
export type { DispatcherEvents } from './dispatcher/dispatcher.js';
export type {
  Destination,
  HandlerFactory,
  HandlerOptions,
  Incoming,
  Progress,
  SendOptions,
  Source,
  StreamOptions,
} from './dispatcher/types.js';
export type { ServiceIncoming } from './service/define.js';
export type { PeerChange } from './service/directory.js';
export type { AppIdentity, Identity, Target } from './service/identity.js';
export type { TransferActivity } from './service/member.js';
export type { Payload } from './service/message.js';
export type { OutputOptions } from './services/apps/app.js';
export type { AppInfo, AppStatus } from './services/apps/messages.js';
export type { AppOutput } from './services/apps/output.js';
export type { StartOptions } from './services/apps/peer-side.js';
export type { AppState } from './services/apps/states.js';
export type { BusMessage, LastMessage } from './services/bus/messages.js';
export type { BusListenOptions } from './services/bus/peer-side.js';
export type {
  Activity,
  HandlerActivity,
  HubInfo,
  PeerActivity,
} from './services/control/messages.js';
export type { ControlOptions } from './services/control/peer-side.js';
export type { DataOptions } from './services/data/messages.js';
export type { FetchOptions } from './services/data/peer-side.js';
export type { FileEntry } from './services/files/messages.js';
export type { ListOptions } from './services/files/peer-side.js';
export type {
  CopyOptions,
  EntryReport,
  TransferOptions,
  TransferResult,
} from './services/files/transfer.js';
export type { Listening, PublisherOptions, SubscribeOptions } from './services/pubsub/peer-side.js';
export type { Publisher, PublishOptions } from './services/pubsub/publisher.js';
export type { RequestOptions } from './services/requests/requester.js';
export type { Responder, RespondOptions } from './services/requests/responders.js';
export type { About } from './services/system/messages.js';
export type { TunnelInfo } from './services/tunnels/messages.js';
export type { Exposure } from './services/tunnels/peer-side.js';
export type { Stats, StreamStats } from './session/stats.js';
export type { Address } from './transport/client.js';
export type { DispatcherOptions } from './transport/own-carrier.js';
export type { Framing, Priority } from './wire/frames.js';
