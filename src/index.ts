export type { DispatcherEvents } from './dispatcher/dispatcher.js';
export {
  bytesCollectorGenerator,
  stringCollector,
  stringCollectorGenerator,
} from './dispatcher/node/collectors.js';
export type {
  Destination,
  HandlerFactory,
  Incoming,
  Progress,
  SendOptions,
  Source,
  StreamOptions,
} from './dispatcher/types.js';
export { createHub, type Hub, type HubOptions } from './hub/hub.js';
export type { Identity } from './hub/identity.js';
export { type JoinOptions, join, type Peer } from './peer/node/join.js';
export type { FileEntry } from './services/files/messages.js';
export type { TransferOptions, TransferResult } from './services/files/transfer.js';
export type { Stats, StreamStats } from './session/stats.js';
export { type ConnectOptions, connect } from './transport/node/connect.js';
export { type Client, type ListenOptions, listen, type Server } from './transport/node/listen.js';
export { StreamDispatcher } from './transport/node/stream-dispatcher.js';
export type { DispatcherOptions } from './transport/own-carrier.js';
export { type ErrorCode, MuxlineError } from './wire/errors.js';
export type { Framing, Priority } from './wire/frames.js';
export type { Limits } from './wire/limits.js';
