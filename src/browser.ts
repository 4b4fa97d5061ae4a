export * from './common.js';
export type { WebDuplex } from './dispatcher/web/channel-pair.js';
export {
  bytesCollectorGenerator,
  stringCollector,
  stringCollectorGenerator,
} from './dispatcher/web/platform.js';
export { defineService, type JoinOptions, join } from './peer/web/join.js';
export type * from './peer/web/types.js';
export { DataFile } from './peer/web/types.js';
export { type ConnectOptions, connect, StreamDispatcher } from './transport/web/connect.js';
