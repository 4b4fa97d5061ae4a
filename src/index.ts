export type { NatsOptions } from './cluster/options.js';
export * from './common.js';
export {
  bytesCollectorGenerator,
  stringCollector,
  stringCollectorGenerator,
} from './dispatcher/node/platform.js';
export type { AppConfig, HubConfig } from './hub/config/types.js';
export { createHub, type Hub } from './hub/hub.js';
export type { HubOptions } from './hub/options.js';
export { type JoinOptions, join } from './peer/node/join.js';
export { type StopOptions, This, type ThisOptions } from './peer/node/this.js';
export type * from './peer/node/types.js';
export type { HubBus } from './services/bus/hub-side.js';
export { createEvaluator, type EvaluatorOptions } from './services/control/node/evaluator.js';
export { DataFile } from './services/data/node/data-file.js';
export type { Credentials, Grant, NamedToken } from './transport/node/admission.js';
export { type ConnectOptions, connect } from './transport/node/connect.js';
export { type ListenOptions, listen, type Server } from './transport/node/listen.js';
export type { LogEntry, LogLevel } from './transport/node/log.js';
export type { Client } from './transport/node/reception.js';
export { StreamDispatcher } from './transport/node/stream-dispatcher.js';
