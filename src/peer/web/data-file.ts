import { DataFile as AnyDataFile } from '../../services/data/data-file.js';

/** An item that is a file. Nothing of it is read until it is asked for. */
export type DataFile = AnyDataFile<ReadableStream<Uint8Array>>;
/** For `instanceof`. */
export const DataFile: abstract new (...args: never) => DataFile = AnyDataFile;
