import { lstat, mkdir, readdir, rm, rmdir, stat, unlink } from 'node:fs/promises';
import { canceledBy, whenAborted } from '../../../dispatcher/abort.js';
import { invalidArgument, MuxlineError } from '../../../wire/errors.js';
import { answer, type Conversation } from '../../conversation.js';
import { type Hubs, relayStream } from '../../hubs.js';
import type { Counterpart } from '../../operations.js';
import type { Scope } from '../../scopes.js';
import { DamagedError } from '../digest.js';
import * as messages from '../messages.js';
import { receiveFile, sendFile } from '../transfer.js';
import { ifMissing, onDisk, systemCode } from './disk-error.js';
import { isPlainName, partsOf, type Root } from './root.js';
import { SourceFile } from './source-file.js';
import { partPathOf, withTarget } from './target-file.js';

export interface FileStore {
  /** A hub with no root still answers, to say so. */
  root: Root | undefined;
  maxUploadBytes: number;
}

interface Request extends FileStore {
  root: Root;
  conversation: Conversation;
  meta: unknown;
  signal: AbortSignal;
}

type Handle = (request: Request) => Promise<void>;

const HANDLERS: [name: string, verb: string, scope: Scope, handle: Handle][] = [
  [messages.PUT, 'write', 'files:write', put],
  [messages.GET, 'read', 'files:read', get],
  [messages.STAT, 'read', 'files:read', describe],
  [messages.LIST, 'list', 'files:read', list],
  [messages.MAKE_FOLDER, 'create', 'files:write', makeFolder],
  [messages.REMOVE, 'remove', 'files:write', remove],
];

export function serveFiles(
  member: Counterpart,
  { root, maxUploadBytes }: FileStore,
  hubs: Hubs,
): void {
  for (const [name, verb, scope, handle] of HANDLERS) {
    answer(member.dispatcher, name, (conversation, { meta: given, signal }) => {
      member.demand(scope);
      const { hub, args: meta } = hubs.locate(given, 'path');
      if (hub) return relayStream(hub, name, meta, conversation, signal);
      if (!root)
        throw new MuxlineError('NOT_FOUND', 'This hub serves no files. Start it with --files DIR');
      const { path } = messages.pathRequest(meta);
      return onDisk(`${verb} "${path}" on the hub`, () =>
        handle({ root, maxUploadBytes, conversation, meta, signal }),
      );
    });
  }
}

async function put({ root, maxUploadBytes, conversation, meta, signal }: Request): Promise<void> {
  const { path, name, size = 0, resumable = false, hub } = messages.putRequest(meta);
  const parts = partsOf(path);
  const there = await stat(await root.resolve(path)).catch(ifMissing);
  if (path.endsWith('/') || there?.isDirectory()) {
    if (name === undefined) throw invalidArgument(`"${path}" is a folder. Give the file a name`);
    parts.push(name);
  }
  const label = parts.join('/');
  const checkSize = (bytes: number): void => {
    if (bytes <= maxUploadBytes) return;
    const why = `"${label}" is larger than the hub's maxUploadBytes (${maxUploadBytes})`;
    throw new DamagedError('LIMIT_EXCEEDED', why);
  };
  checkSize(size);
  await withTarget(
    await root.resolve(label),
    { label, resumable, signal, onProgress: ({ bytes }) => checkSize(bytes) },
    async (target, stop) => {
      const unwatch = whenAborted(stop, () => conversation.abort(canceledBy(stop)));
      try {
        const held = await target.held();
        await conversation.say(held);
        const stored = await receiveFile(conversation, held.offset, (start, chunks) =>
          target.receive(start, chunks),
        );
        await conversation.say({
          path: hub ? `${hub}/${label}` : label,
          size: stored.size,
          sha256: stored.sha256,
        });
      } finally {
        unwatch();
      }
    },
  );
}

async function get({ root, conversation, meta, signal }: Request): Promise<void> {
  const { path, ...held } = messages.getRequest(meta);
  await SourceFile.use(await root.resolve(path), path, async (file) =>
    sendFile(conversation, await file.after(held, signal), file.size),
  );
}

async function describe({ root, conversation, meta, signal }: Request): Promise<void> {
  const { path, hash } = messages.pathRequest(meta);
  const entry = await entryOf(root, path);
  const sha256 = hash
    ? await SourceFile.use(await root.resolve(path), path, (file) => file.sha256(signal))
    : undefined;
  await conversation.say({ ...entry, sha256 });
}

async function list({ root, conversation, meta }: Request): Promise<void> {
  const { path } = messages.pathRequest(meta);
  const self = await entryOf(root, path);
  if (self.type === 'file') return conversation.say(self);
  const names = (await readdir(await root.resolve(path))).filter(isPlainName).sort();
  for (const name of names) {
    const entry = await entryOf(root, [...partsOf(path), name].join('/')).catch(unlessBroken);
    await conversation.say(entry ?? { name, type: 'other', size: 0, modifiedMs: 0, link: false });
  }
}

async function makeFolder({ root, meta }: Request): Promise<void> {
  await mkdir(await root.resolve(messages.pathRequest(meta).path), { recursive: true });
}

async function remove({ root, meta }: Request): Promise<void> {
  const { path, recursive } = messages.pathRequest(meta);
  const entry = await root.resolveEntry(path);
  const hadPart = await unlink(partPathOf(entry)).then(() => true, ifMissing);
  const stats = await (hadPart ? lstat(entry).catch(ifMissing) : lstat(entry));
  if (stats?.isDirectory()) await (recursive ? rm(entry, { recursive }) : rmdir(entry));
  else if (stats) await unlink(entry);
}

async function entryOf(root: Root, path: string): Promise<messages.FileEntry> {
  const name = partsOf(path).at(-1) ?? '';
  const stats = await stat(await root.resolve(path));
  if (!stats.isFile() && !stats.isDirectory())
    throw invalidArgument(`"${path}" is not a regular file`);
  return {
    name,
    type: stats.isFile() ? 'file' : 'folder',
    size: stats.isFile() ? stats.size : 0,
    modifiedMs: Math.round(stats.mtimeMs),
    link: name !== '' && (await lstat(await root.resolveEntry(path))).isSymbolicLink(),
  };
}

function unlessBroken(error: unknown): undefined {
  const broken = ['ENOENT', 'ELOOP', 'ENOTDIR'].includes(systemCode(error) ?? '');
  if (broken || error instanceof MuxlineError) return undefined;
  throw error;
}
