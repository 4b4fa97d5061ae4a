// The files service on the wire. docs/protocol.md gives the order in which these are said.
import { fieldsOf, isCount, isFlag, isNumber, isText, optional } from '../../service/fields.js';

export const PUT = 'muxline/files/put';
export const GET = 'muxline/files/get';
export const STAT = 'muxline/files/stat';
export const LIST = 'muxline/files/list';
export const WALK = 'muxline/files/walk';
export const MOVE = 'muxline/files/move';
export const MAKE_FOLDER = 'muxline/files/make-folder';
export const REMOVE = 'muxline/files/remove';

/** The start of a file, which its receiver holds from an earlier try. */
export interface Held {
  offset: number;
  sha256: string;
}

/** A whole file as it was received. */
export interface Stored {
  path: string;
  size: number;
  sha256: string;
}

/** One entry of a folder on the hub. */
export interface FileEntry {
  /** Without the folder that was listed. In a recursive listing it has slashes. */
  name: string;
  /** `other` cannot be fetched: a device, a socket, a link that is broken or leads outside. */
  type: 'file' | 'folder' | 'other';
  /** In bytes; 0 for a folder. */
  size: number;
  /** Milliseconds since 1970. */
  modifiedMs: number;
  /** True if it is reached through a symbolic link. */
  link: boolean;
  /** Its permission bits. A hub of the first release does not give them. */
  mode?: number;
  /** Why it, or what it holds, cannot be read. */
  error?: string;
}

export interface PutRequest {
  path: string;
  /** The file's own name, for when `path` is a folder. */
  name?: string;
  size?: number;
  /** Whether a later put could go on from this one's bytes. */
  resumable?: boolean;
  /** The hub that it is for, once that has been taken off the path. */
  hub?: string;
}

export const putRequest = fieldsOf<PutRequest>('a put', {
  path: isText,
  name: optional(isText),
  size: optional(isCount),
  resumable: optional(isFlag),
  hub: optional(isText),
});

export const getRequest = fieldsOf<{ path: string } & Partial<Held>>('a get', {
  path: isText,
  offset: optional(isCount),
  sha256: optional(isText),
});

interface PathRequest {
  path: string;
  recursive?: boolean;
  hash?: boolean;
  parts?: boolean;
}

export const pathRequest = fieldsOf<PathRequest>('a request', {
  path: isText,
  recursive: optional(isFlag),
  hash: optional(isFlag),
  parts: optional(isFlag),
});

export const held = fieldsOf<Held>("the hub's offer", { offset: isCount, sha256: isText });

/** What comes before a file's bytes. */
export const start = fieldsOf<{ offset: number; size?: number }>("a file's start", {
  offset: isCount,
  size: optional(isCount),
});

export const stored = fieldsOf<Stored>("the hub's receipt", {
  path: isText,
  size: isCount,
  sha256: isText,
});

export const digest = fieldsOf<{ sha256?: string }>("a file's entry", { sha256: optional(isText) });

const entryFields = fieldsOf<FileEntry>("a file's entry", {
  name: isText,
  type: (value) => value === 'file' || value === 'folder' || value === 'other',
  size: isCount,
  modifiedMs: isNumber,
  link: isFlag,
  mode: optional(isCount),
  error: optional(isText),
});

export function entry(line: unknown): FileEntry {
  const { error, ...fields } = entryFields(line);
  return error === undefined ? fields : { ...fields, error };
}
