export { MuxlineError } from '../base/errors.js';
export type { DataOptions } from '../services/data/messages.js';
export { DataFile } from '../services/data/node/data-file.js';
export { BaseReader, type ReaderOptions } from './base-reader.js';
export { choose } from './choose.js';
export type { DiskCache } from './disk-cache.js';
export type { DataRequest, Kind, Query } from './kind.js';
export { type Layout, LayoutReader } from './layout-reader.js';
export { type OpenOptions, openReader } from './open-reader.js';
