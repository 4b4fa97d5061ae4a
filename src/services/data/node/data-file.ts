import type { Readable } from 'node:stream';
import { DataFile as AnyDataFile } from '../data-file.js';

/** An item that is a file. Nothing of it is read until it is asked for. */
export type DataFile = AnyDataFile<Readable>;
/** For `instanceof`. */
export const DataFile: abstract new (...args: never) => DataFile = AnyDataFile;
