export * from './common.js';
export type { WebDuplex } from './dispatcher/web/channel-pair.js';
export {
  bytesCollectorGenerator,
  stringCollector,
  stringCollectorGenerator,
} from './dispatcher/web/collectors.js';
export { DataFile } from './peer/web/data-file.js';
export { type JoinOptions, join } from './peer/web/join.js';
export type * from './peer/web/types.js';
export { type ConnectOptions, connect } from './transport/web/connect.js';
export { StreamDispatcher } from './transport/web/stream-dispatcher.js';
