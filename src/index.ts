export type { NatsOptions } from './cluster/options.js';
export * from './common.js';
export {
  bytesCollectorGenerator,
  stringCollector,
  stringCollectorGenerator,
} from './dispatcher/node/platform.js';
export type { AppConfig, HubConfig, LoadedConfig } from './hub/config/types.js';
export { createHub, loadConfig, readTokens } from './hub/hub.js';
export type { Hub, HubOptions } from './hub/options.js';
export { defineService, inheritedAccess, type JoinOptions, join } from './peer/node/join.js';
export { type StopOptions, This, type ThisOptions } from './peer/node/this.js';
export type * from './peer/node/types.js';
export type { HubBus } from './services/bus/node/hub-side.js';
export { createEvaluator, type EvaluatorOptions } from './services/control/node/evaluator.js';
export { DataFile } from './services/data/node/data-file.js';
export { exposePort, type Forwarding, forwardPort } from './services/tunnels/node/sockets.js';
export { webSocketUrl } from './transport/address.js';
export type { Credentials } from './transport/node/admission.js';
export { type ConnectOptions, connect } from './transport/node/connect.js';
export type { Confinement, Grant, HashedToken, NamedToken } from './transport/node/grants.js';
export { type ListenOptions, listen, type Server } from './transport/node/listen.js';
export type { LogEntry, LogLevel } from './transport/node/log.js';
export type { Client } from './transport/node/reception.js';
export { StreamDispatcher } from './transport/node/stream-dispatcher.js';
