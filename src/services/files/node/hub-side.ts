import { stat } from 'node:fs/promises';
import { canceledBy, whenAborted } from '../../../base/abort.js';
import { invalidArgument, MuxlineError } from '../../../base/errors.js';
import { inRange, PART_EXPIRY_RANGE, UPLOAD_RANGE, WALKS_AT_ONCE } from '../../../base/limits.js';
import { Slots } from '../../../base/slots.js';
import type { Progress } from '../../../dispatcher/types.js';
import type { Conversation } from '../../../service/conversation.js';
import { type AnyService, defineService } from '../../../service/define.js';
import { fieldsOf, isFlag, isText, listOf, optional } from '../../../service/fields.js';
import { checkConfines, Hubs, type Located, relayStream } from '../../../service/hubs.js';
import type { TransferActivity } from '../../../service/member.js';
import type { Counterpart } from '../../../service/operations.js';
import { answerInTurns } from '../../../service/paced-conversation.js';
import * as messages from '../messages.js';
import { receiveFile, sendFile } from '../transfer.js';
import { Allowance } from './allowance.js';
import { ifMissing, onDisk } from './disk-error.js';
import { isGlob } from './globs.js';
import { describe, entriesOf, expireParts, find, findAll } from './listing.js';
import { storeOneFile } from './one-file.js';
import { Outlet } from './outlet.js';
import { counting, watcherFor } from './progress.js';
import { move, remove } from './rearranging.js';
import { partsOf, Root } from './root.js';
import { SourceFile } from './source-file.js';
import { checkSize, makeFolders } from './target-file.js';
import { type Listed, PULL, PUSH, treeOptions } from './tree/messages.js';
import { receiveTree } from './tree/receiver.js';
import { sendTree } from './tree/sender.js';

export function filesAtHub(options: {
  files?: string;
  maxUploadBytes?: number;
  expirePartsMs?: number;
}): AnyService {
  return defineService({
    name: 'muxline/files',
    scopes: ['files:read', 'files:write'],
    async hub(hub) {
      const { files, expirePartsMs } = options;
      const maxUploadBytes = inRange('maxUploadBytes', options.maxUploadBytes, UPLOAD_RANGE);
      const root = files === undefined ? undefined : await Root.open(files);
      const store = { root, maxUploadBytes };
      if (root && expirePartsMs !== undefined)
        hub.onClose(expireParts(root, inRange('expirePartsMs', expirePartsMs, PART_EXPIRY_RANGE)));
      hub.onFirstUse((member) => serveFiles(member, store, hub.core.hubs));
      hub.onLink((link) => serveFiles(link, store, new Hubs(hub.name)));
    },
  });
}

interface FileStore {
  /** A hub with no root still answers, to say so. */
  root: Root | undefined;
  maxUploadBytes: number;
}

interface Request {
  root: Root;
  maxBytes: number;
  conversation: Conversation;
  path: string;
  meta: unknown;
  signal: AbortSignal;
  allowance: Allowance;
  /** A path as the peer is to see it: with the hub's name in front, if it gave one. */
  shown(label: string): string;
  /** Lets those who watch the hub see the transfer, until the request ends. */
  announce(activity: TransferActivity): void;
}

type Handle = (request: Request) => Promise<unknown>;

const HANDLERS: [name: string, verb: string, scope: string, handle: Handle][] = [
  [PUSH, 'write', 'files:write', push],
  [PULL, 'read', 'files:read', pull],
  [messages.PUT, 'write', 'files:write', put],
  [messages.GET, 'read', 'files:read', get],
  [messages.STAT, 'read', 'files:read', statOne],
  [messages.LIST, 'list', 'files:read', list],
  [messages.WALK, 'list', 'files:read', list],
  [
    messages.MAKE_FOLDER,
    'create',
    'files:write',
    async ({ root, path }) => makeFolders(await root.resolve(path)),
  ],
  [messages.MOVE, 'move', 'files:write', moveOne],
  [messages.REMOVE, 'remove', 'files:write', removeOne],
];

/** Beside `path`. A pull and a move have more `paths`, and a push is `blind` for a peer that may not read. `folders` come from another hub. */
const extras = fieldsOf<{
  hub?: string;
  paths?: string[];
  name?: string;
  blind?: boolean;
  folders?: string[];
}>('a request', {
  hub: optional(isText),
  paths: optional(listOf(isText)),
  name: optional(isText),
  blind: optional(isFlag),
  folders: optional(listOf(isText)),
});

/** Another hub has checked its own peer's scopes, and has no `may`. What it asks is passed on no further. */
function serveFiles(
  member: Counterpart,
  { root: whole, maxUploadBytes: maxBytes }: FileStore,
  hubs: Hubs,
): void {
  // Apart, so that no listing waits for transfers. Another hub asks for all its peers.
  const share = (): Slots => new Slots(WALKS_AT_ONCE * (member.account ? 1 : 8));
  const [transfers, listings] = [share(), share()];
  for (const [name, verb, scope, handle] of HANDLERS) {
    answerInTurns(member, name, async (conversation, { meta: given, signal }) => {
      member.demand(scope);
      const { hub, args: meta } = locate(hubs, given);
      if (name === PUSH && (meta.delete || meta.dryRun)) member.demand('files:read');
      if (name === PUSH && member.may?.('files:read') === false) meta.blind = true;
      // The hub that has the files applies them, since only it can see where a link leads.
      const folders = member.grant ? member.grant.folders : extras(meta).folders;
      if (hub && folders) checkConfines(hub);
      if (hub) return relayStream(hub, name, { ...meta, folders }, conversation, signal);
      if (!whole)
        throw new MuxlineError('NOT_FOUND', 'This hub serves no files. Start it with --files DIR');
      const root = folders ? await whole.confinedTo(folders) : whole;
      if (folders && scope === 'files:write' && !meta.dryRun) await root.makeOwnFolders();
      const { path } = messages.pathRequest(meta);
      const named = extras(meta).hub;
      const shown = (label: string): string => (named ? `${named}/${label}` : label);
      const slots = name === PUSH || name === PULL ? transfers : listings;
      const allowance = new Allowance(slots, member.account, signal);
      let announced: TransferActivity | undefined;
      const announce = (activity: TransferActivity): void => {
        announced = activity;
        member.transfers ??= new Set();
        member.transfers.add(activity);
      };
      try {
        await onDisk(`${verb} ${root.name(path)}`, () =>
          handle({
            root,
            maxBytes,
            conversation,
            path,
            meta,
            signal,
            shown,
            allowance,
            announce,
          }),
        );
      } finally {
        allowance.end();
        if (announced) member.transfers?.delete(announced);
      }
    });
  }
}

/** All paths of a request must lie on one hub. */
function locate(hubs: Hubs, given: unknown): Located {
  const { paths } = extras(given);
  const first = hubs.locate({ path: paths?.[0], ...Object(given) }, 'path');
  const each = paths?.map((path) => hubs.locate({ ...Object(given), path }, 'path'));
  if (each?.some(({ hub }) => hub !== first.hub))
    throw invalidArgument('The paths lie on different hubs. Give those of one at a time');
  return { ...first, args: { ...first.args, paths: each?.map(({ args }) => args.path) } };
}

/** Where something called `name` goes when it is put to `path`. */
async function labelFor(root: Root, path: string, name: string | undefined, isFile: boolean) {
  const parts = partsOf(path);
  const there = await stat(await root.resolveOnTheWay(path)).catch(ifMissing);
  if (path === '' || path.endsWith('/') || (isFile && there?.isDirectory())) {
    if (name === undefined) throw invalidArgument(`"${path}" is a folder. Give the file a name`);
    parts.push(name);
  }
  return parts.join('/');
}

async function push(request: Request): Promise<void> {
  const { root, maxBytes, conversation, path, meta, signal, shown, allowance } = request;
  const activity: TransferActivity = { direction: 'upload', path, bytes: 0 };
  let placed = 0;
  const placeOf = async ({ name, kind }: Listed) => {
    if (kind === 'folder' || ++placed > 1) await allowance.mayWalk();
    const label = await labelFor(root, path, name, kind === 'file');
    const real = await root.resolve(label);
    request.announce(Object.assign(activity, { path: label }));
    return { real, label, shown: shown(label) };
  };
  await root.resolveOnTheWay(path);
  const options = {
    ...treeOptions(meta),
    blind: extras(meta).blind,
    watcher: watcherFor(activity),
  };
  await receiveTree(conversation, { ...options, disk: root, maxBytes, signal, placeOf });
}

async function pull(request: Request): Promise<void> {
  const { root, conversation, path, meta, signal, allowance } = request;
  const { paths, name = partsOf(path).at(-1) ?? '' } = extras(meta);
  if (paths && (paths.length > 1 || paths.some(isGlob))) await allowance.mayWalk();
  const sources = paths
    ? await findAll(root, paths, signal, {
        turn: conversation.turn,
        hold: (bytes) => allowance.hold(bytes),
      })
    : [{ ...(await find(root, path)), name, path: name }];
  if (sources.some(({ type }) => type === 'folder')) await allowance.mayWalk();
  const activity: TransferActivity = {
    direction: 'download',
    path: sources[0]?.label ?? path,
    bytes: 0,
  };
  request.announce(activity);
  await sendTree(conversation, sources, {
    watcher: watcherFor(activity),
    ...treeOptions(meta),
    disk: root,
    several: !!paths,
    signal,
  });
}

async function put({ root, maxBytes, conversation, path, meta, signal, shown, announce }: Request) {
  const { name, size = 0, resumable = false } = messages.putRequest(meta);
  const label = await labelFor(root, path, name, true);
  checkSize(size, { label, maxBytes });
  const activity: TransferActivity = { direction: 'upload', path: label, bytes: 0 };
  const onProgress = (progress: Progress): void => void Object.assign(activity, progress);
  const file = { path: await root.resolve(label), label, resumable, maxBytes, signal, onProgress };
  announce(activity);
  await storeOneFile(file, async (held, receive, stop) => {
    if (stop.aborted) throw canceledBy(stop);
    const unwatch = whenAborted(stop, () => conversation.abort(canceledBy(stop)));
    try {
      await conversation.say(held);
      const { size: stored, sha256 } = await receiveFile(conversation, held.offset, receive);
      await conversation.say({ path: shown(label), size: stored, sha256 });
    } finally {
      unwatch();
    }
  });
}

async function get({ root, conversation, path, meta, signal, announce }: Request): Promise<void> {
  const held = messages.getRequest(meta);
  await SourceFile.use(await root.resolve(path), path, async (file) => {
    const rest = await file.after(held, signal);
    const activity: TransferActivity = {
      direction: 'download',
      path,
      bytes: rest.offset,
      total: file.size,
    };
    announce(activity);
    await sendFile(conversation, { ...rest, chunks: counting(rest.chunks, activity) }, file.size);
  });
}

async function statOne({ root, conversation, path, meta, signal }: Request): Promise<void> {
  const entry = await describe(root, path);
  const sha256 = messages.pathRequest(meta).hash
    ? await SourceFile.use(await root.resolve(path), path, (file) => file.sha256(signal))
    : undefined;
  await conversation.say({ ...entry, sha256 });
}

/** What a listing holds beside its folders' names: entries that it has looked at, and what is unsent. */
const LISTING_BYTES = 512 * 1024;

async function list({ root, conversation, path, meta, signal, allowance }: Request): Promise<void> {
  await allowance.mayWalk();
  const outlet = new Outlet<messages.FileEntry>(conversation);
  const [{ turn }, held] = [conversation, { bytes: LISTING_BYTES }];
  for await (const entry of entriesOf(root, path, messages.pathRequest(meta), { turn, held })) {
    if (signal.aborted) throw canceledBy(signal);
    outlet.say(entry);
    const room = outlet.room();
    if (room) await allowance.awaitReader(room, held.bytes);
  }
  await allowance.awaitReader(outlet.end(), LISTING_BYTES);
}

async function moveOne({ root, conversation, path, meta, shown }: Request): Promise<void> {
  const [to] = extras(meta).paths ?? [];
  if (to === undefined) throw invalidArgument('In a move, "paths" is missing');
  await conversation.say({ path: shown(await move(root, path, to)) });
}

async function removeOne({ root, path, meta, signal, allowance }: Request): Promise<void> {
  const recursive = messages.pathRequest(meta).recursive === true;
  if (recursive) await allowance.mayWalk();
  await remove(root, path, recursive, signal);
}
