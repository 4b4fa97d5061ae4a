// A peer's transfers between the hub and its own disk.

import { createHash } from 'node:crypto';
import { createReadStream, type ReadStream } from 'node:fs';
import { mkdir, open, realpath, stat } from 'node:fs/promises';
import { basename, join, posix, resolve, sep } from 'node:path';
import type { Dispatcher } from '../../../dispatcher/dispatcher.js';
import * as messages from '../messages.js';
import {
  ask,
  download,
  type Remainder,
  type TransferOptions,
  type TransferResult,
  upload,
} from '../transfer.js';
import { ifMissing, onDisk } from './disk-error.js';
import { below, type Tree, transferTree, walkHub, walkLocal } from './folder.js';
import { SourceFile } from './source-file.js';
import { withTarget } from './target-file.js';

export function put(
  dispatcher: Dispatcher,
  local: string,
  remote: string,
  options: TransferOptions,
): Promise<TransferResult> {
  return onDisk(`read "${local}"`, async () => {
    const name = basename(resolve(local));
    const stats = await stat(local);
    // Files that the system makes up as they are read claim to be empty.
    if (stats.isFIFO() || (stats.isFile() && stats.size === 0 && (await hasBytes(local))))
      return putPipe(dispatcher, local, { path: remote, name }, options);
    if (!stats.isDirectory()) return putFile(dispatcher, local, { path: remote, name }, options);
    const folder =
      remote === '' || remote.endsWith('/') ? remote.replace(/^\/+$/, '') + name : remote;
    const onHub = (path: string): string => below(folder, path);
    return transferTree(folder, await walkLocal(local), options, {
      makeFolder: (path, signal) =>
        ask(dispatcher, messages.MAKE_FOLDER, { signal, meta: { path: onHub(path) } }, () => {}),
      isThere: (path, size, signal) =>
        isSame(dispatcher, join(local, path), onHub(path), size, signal),
      transfer: (path, each) => putFile(dispatcher, join(local, path), { path: onHub(path) }, each),
    });
  });
}

export function get(
  dispatcher: Dispatcher,
  remote: string,
  local: string,
  options: TransferOptions,
): Promise<TransferResult> {
  return onDisk(`write "${local || remote}"`, async () => {
    const request = { signal: options.signal, meta: { path: remote } };
    const { type } = messages.entry(
      (await ask(dispatcher, messages.STAT, request, (line) => line))[0],
    );
    const inside =
      local === '' ||
      local.endsWith('/') ||
      local.endsWith(sep) ||
      (type === 'file' && (await stat(local).catch(ifMissing))?.isDirectory());
    const target = inside ? join(local, posix.basename(remote)) : local;
    if (type === 'file') return getFile(dispatcher, remote, target, options);
    const tree: Tree = await walkHub(dispatcher, remote, options.signal);
    const onHub = (path: string): string => below(remote, path);
    return transferTree(target, tree, options, {
      makeFolder: (path) => mkdir(join(target, path), { recursive: true }),
      isThere: (path, size, signal) =>
        isSame(dispatcher, join(target, path), onHub(path), size, signal),
      transfer: (path, each) => getFile(dispatcher, onHub(path), join(target, path), each),
    });
  });
}

function putFile(
  dispatcher: Dispatcher,
  local: string,
  request: messages.PutRequest,
  options: TransferOptions,
): Promise<TransferResult> {
  return onDisk(`read "${local}"`, () =>
    SourceFile.use(local, local, (file) => {
      const whole = { ...request, size: file.size, resumable: true };
      return upload(dispatcher, whole, (held) => file.after(held, options.signal), options);
    }),
  );
}

async function hasBytes(path: string): Promise<boolean> {
  const handle = await open(path);
  return (await handle.read(Buffer.alloc(1)).finally(() => handle.close())).bytesRead > 0;
}

/** For what has no size and can be read only once, as a shell's `<(command)`. */
async function putPipe(
  dispatcher: Dispatcher,
  local: string,
  request: messages.PutRequest,
  options: TransferOptions,
): Promise<TransferResult> {
  let chunks: ReadStream | undefined;
  const all = async (): Promise<Remainder> => {
    chunks = createReadStream(local).on('error', () => {});
    return { offset: 0, hash: createHash('sha256'), chunks };
  };
  try {
    return await upload(dispatcher, request, all, options);
  } finally {
    chunks?.destroy();
  }
}

function getFile(
  dispatcher: Dispatcher,
  remote: string,
  local: string,
  options: TransferOptions,
): Promise<TransferResult> {
  const action = `write "${local}"`;
  return onDisk(action, async () => {
    // If it is a link, the file behind it is replaced and the link stays.
    const path = (await realpath(local).catch(ifMissing)) ?? resolve(local);
    return withTarget(path, { ...options, label: local, resumable: true }, async (target, signal) =>
      download(
        dispatcher,
        remote,
        await target.held(),
        (start, chunks) => onDisk(action, () => target.receive(start, chunks)),
        { ...options, signal },
      ),
    );
  });
}

/** Whether an earlier try has finished this file. Any doubt means no, and it is sent. */
async function isSame(
  dispatcher: Dispatcher,
  local: string,
  remote: string,
  size: number,
  signal: AbortSignal,
): Promise<boolean> {
  const onHub = async (hash: boolean): Promise<unknown> =>
    (
      await ask(dispatcher, messages.STAT, { signal, meta: { path: remote, hash } }, (line) => line)
    )[0];
  try {
    if ((await stat(local)).size !== size || messages.entry(await onHub(false)).size !== size)
      return false;
    const [theirs, ours] = await Promise.all([
      onHub(true),
      SourceFile.use(local, local, (file) => file.sha256(signal)),
    ]);
    return messages.digest(theirs).sha256 === ours;
  } catch {
    return false;
  }
}
