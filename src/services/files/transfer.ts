// One file to or from the hub, whatever it is read from or written to.

import { invalidArgument, MuxlineError } from '../../base/errors.js';
import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import type { Progress, SendOptions } from '../../dispatcher/types.js';
import { type Conversation, converse } from '../../service/conversation.js';
import { DIGEST_BYTES, type Hash, withDigest } from './digest.js';
import * as messages from './messages.js';

/** What `put`, `get` and `read` take. */
export type TransferOptions = Omit<SendOptions, 'meta'>;

/** What a transfer between a local path and the hub takes besides. */
export interface CopyOptions extends TransferOptions {
  /** Copies permission bits and times too. A file whose size and time match is then not read. */
  preserve?: boolean;
  /** Patterns of what to leave out, as in rsync. */
  exclude?: readonly string[];
  /** Compares, and changes nothing. */
  dryRun?: boolean;
  /** Removes what a target folder holds and its source does not, unless an entry has failed. */
  delete?: boolean;
  /** Called for each file and folder, when it is done. */
  onEntry?: (entry: EntryReport) => void;
}

/** What became of one file or folder of a transfer, or would have in a dry run. */
export interface EntryReport {
  /** From the source's own name on, with `/` between its parts. */
  path: string;
  /** As in a listing. */
  type: 'file' | 'folder' | 'other';
  /** What is `same` was there already. What is `skipped` is neither a file nor a folder. */
  outcome: 'copied' | 'same' | 'skipped' | 'deleted' | 'failed';
  /** Why it has failed. */
  error?: MuxlineError;
}

/** What a finished transfer did. */
export interface TransferResult {
  /** Where the file or folder now is. */
  path: string;
  /** Bytes in all its files. */
  size: number;
  /** Bytes that the receiver held already, and that were not sent again. */
  reusedBytes: number;
  /** How many there were. */
  files: number;
  /** In hex. A folder has none, nor has a file that was not read. */
  sha256?: string;
  /** What a folder holds that was left out: links to folders, broken links, sockets and devices. */
  skipped: string[];
  /** With the option `delete`, how many files and folders that has removed. */
  deleted?: number;
}

/** A file's bytes from `offset` on, and a hash that has seen those before. */
export interface Remainder {
  offset: number;
  hash: Hash;
  chunks: AsyncIterable<Uint8Array>;
}

/** Takes a file's bytes from `offset` on, followed by the digest. */
export type Receive = (
  start: { offset: number; size?: number },
  chunks: AsyncIterable<Uint8Array>,
  failed: Promise<never>,
) => Promise<messages.Stored>;

export async function sendFile(
  conversation: Conversation,
  { offset, hash, chunks }: Remainder,
  size: number | undefined,
): Promise<void> {
  await conversation.say({ offset, size });
  await conversation.writeAll(withDigest(chunks, hash));
}

export async function receiveFile(
  conversation: Conversation,
  heldBytes: number,
  receive: Receive,
): Promise<TransferResult & messages.Stored> {
  const start = messages.start(await conversation.hear());
  if (start.offset !== 0 && start.offset !== heldBytes) {
    throw invalidArgument(`A file starts at byte ${start.offset}, and ${heldBytes} bytes are held`);
  }
  return oneFile(await receive(start, conversation.bytes(), conversation.failed), start.offset);
}

export function upload(
  dispatcher: Dispatcher,
  request: messages.PutRequest,
  remainder: (held: messages.Held) => Promise<Remainder>,
  { onProgress, ...options }: TransferOptions,
): Promise<TransferResult> {
  const total = request.size;
  let offset = 0;
  // The stream also carries a line before the file and a digest after it, which do not count.
  let overhead = 0;
  const arrived = ({ bytes }: Progress): void =>
    onProgress?.({ bytes: offset + Math.max(0, bytes - overhead), total });
  const streamOptions = { ...options, meta: request, onProgress: onProgress && arrived };
  return converse(dispatcher, messages.PUT, streamOptions, async (conversation) => {
    const rest = await remainder(messages.held(await conversation.hear()));
    offset = rest.offset;
    overhead = JSON.stringify({ offset, size: total }).length + 1 + DIGEST_BYTES;
    await sendFile(conversation, rest, total);
    await conversation.end();
    return oneFile(messages.stored(await conversation.hear()), offset);
  });
}

export function download(
  dispatcher: Dispatcher,
  path: string,
  held: messages.Held | undefined,
  receive: Receive,
  { signal, priority }: TransferOptions,
): Promise<TransferResult> {
  const options = { signal, priority, meta: { path, ...held } };
  return converse(dispatcher, messages.GET, options, async (conversation) => {
    await conversation.end();
    return receiveFile(conversation, held?.offset ?? 0, receive);
  });
}

/** Sends a request that has no bytes, and gives each line of the answer to `read`. */
export function ask<Line>(
  dispatcher: Dispatcher,
  name: string,
  options: SendOptions,
  read: (line: unknown) => Line,
): Promise<Line[]> {
  return converse(dispatcher, name, options, async (conversation) => {
    await conversation.end();
    const lines: Line[] = [];
    for (
      let line = await conversation.hear();
      line !== undefined;
      line = await conversation.hear()
    ) {
      lines.push(read(line));
    }
    return lines;
  });
}

/** A hub of an earlier release has no handler for what has been added since. */
export function isTooOld(error: unknown): boolean {
  return error instanceof MuxlineError && error.code === 'NO_HANDLER';
}

export function tooOld(what: string): MuxlineError {
  return new MuxlineError('NO_HANDLER', `The hub is too old for ${what}. Upgrade its Muxline`);
}

function oneFile(stored: messages.Stored, reusedBytes: number): TransferResult & messages.Stored {
  return { ...stored, reusedBytes, files: 1, skipped: [] };
}
