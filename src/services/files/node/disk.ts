// A peer's transfers between the hub and its own disk.
import { realpath, stat } from 'node:fs/promises';
import { basename, join, posix, resolve, sep } from 'node:path';
import { whenAborted } from '../../../base/abort.js';
import { deferred } from '../../../base/deadlines.js';
import { invalidArgument } from '../../../base/errors.js';
import type { Dispatcher } from '../../../dispatcher/dispatcher.js';
import { converse } from '../../../service/conversation.js';
import type { DiskTransfers } from '../peer-side.js';
import { type CopyOptions, isTooOld, type TransferResult, tooOld } from '../transfer.js';
import { diskError, ifMissing, onDisk } from './disk-error.js';
import { excluderOf, isGlob, nameMatcher } from './globs.js';
import { folderFor, OlderHub } from './older-hub.js';
import { LOCAL } from './root.js';
import { readPipe, writeThrough } from './special-files.js';
import { Tally } from './tally.js';
import { type Listed, PULL, PUSH, type TreeOptions, treeOptions } from './tree/messages.js';
import { receiveTree } from './tree/receiver.js';
import { sendTree } from './tree/sender.js';
import { type Found, startAt } from './walk.js';

export const disk: DiskTransfers = { put, get, source, destination };

function source(local: string): ReturnType<DiskTransfers['source']> {
  return onDisk(`read "${local}"`, async () =>
    (await stat(local)).isFIFO()
      ? { stream: await readPipe(local), name: basename(resolve(local)) }
      : undefined,
  );
}

function destination(
  local: string,
  signal?: AbortSignal,
): ReturnType<DiskTransfers['destination']> {
  return onDisk(`write "${local}"`, () => writeThrough(local, signal));
}

/** Runs `work` with a signal that also aborts when a callback of the user's has failed. */
async function tallied(
  tally: Tally,
  options: CopyOptions,
  work: (tree: TreeOptions, signal: AbortSignal) => Promise<unknown>,
): Promise<TransferResult> {
  const tree = treeOptions(options);
  excluderOf(tree.exclude);
  const { signal } = options;
  const stop = new AbortController();
  if (signal?.aborted) stop.abort(signal.reason);
  const unwatch = [signal, tally.stop.signal].map(
    (each) => each && whenAborted(each, () => stop.abort(each.reason)),
  );
  try {
    await work(tree, stop.signal);
  } catch (error) {
    throw tally.stop.signal.reason ?? error;
  } finally {
    for (const each of unwatch) each?.();
  }
  return tally.result();
}

/** `cp` and rsync copy into a target of `.`, and we merge with it. With `delete`, that slip would empty it. */
function checkDeleting(target: string, options: CopyOptions): void {
  if (options.delete && /(^|\/)\.\.?$/.test(target))
    throw invalidArgument(
      `With delete, end "${target}" with a slash to copy into it, or give its name to replace it`,
    );
}

async function sourceAt(local: string): Promise<Found> {
  const name = basename(resolve(local));
  try {
    return await startAt(local, name, local);
  } catch (cause) {
    const error = diskError(`read "${local}"`, cause);
    return {
      name,
      depth: 0,
      path: name,
      label: local,
      real: local,
      type: 'other',
      link: false,
      error,
    };
  }
}

async function put(
  dispatcher: Dispatcher,
  locals: readonly string[],
  path: string,
  several: boolean,
  options: CopyOptions,
): Promise<TransferResult> {
  checkDeleting(path, options);
  const sources: Found[] = [];
  for (const local of locals) sources.push(await sourceAt(local));
  const only = several ? undefined : sources[0];
  if (only?.type === 'other')
    throw only.error ?? invalidArgument(`"${only.label}" is not a regular file`);
  const watcher = new Tally(only ? folderFor(path, only.name) : path, several, options);
  return tallied(watcher, options, (tree, signal) =>
    converse(
      dispatcher,
      PUSH,
      { signal, priority: options.priority, meta: { path, ...tree } },
      (talk) => sendTree(talk, sources, { ...tree, disk: LOCAL, several, signal, watcher }),
    ).catch((error) => {
      if (!isTooOld(error)) throw error;
      watcher.restart();
      return new OlderHub(dispatcher, watcher, { ...options, signal }).put(sources, path);
    }),
  );
}

async function get(
  dispatcher: Dispatcher,
  remotes: readonly string[],
  local: string,
  several: boolean,
  options: CopyOptions,
): Promise<TransferResult> {
  if (!several) checkDeleting(local, options);
  const names = remotes.map((remote) => posix.basename(remote).replace(/^\.$/, ''));
  const asFolder = several || local === '' || local.endsWith('/') || local.endsWith(sep);
  const labelOf = (name: string): string => (asFolder ? join(local, name) : local);
  const watcher = new Tally(several ? local : labelOf(names[0] as string), several, options);
  const patterns = names.map(nameMatcher);
  let tops = 0;
  // The hub has no say in what is written beside the things that were asked for.
  const placeOf = async ({ name, kind }: Listed) => {
    if (several ? !patterns.some((matches) => matches(name)) : tops++ > 0)
      throw invalidArgument(`The hub sends ${JSON.stringify(name)}, which was not asked for`);
    const own = several ? name : (names[0] as string);
    const into =
      !asFolder && kind === 'file' && (await stat(local).catch(() => undefined))?.isDirectory();
    const label = into ? join(local, own) : labelOf(own);
    // If it is a link, what lies behind it is replaced and the link stays.
    const real =
      (await onDisk(`write "${label}"`, () => realpath(label).catch(ifMissing))) ?? resolve(label);
    return { real, label, shown: label };
  };
  const asked = several ? { paths: remotes } : { path: remotes[0], name: names[0] };
  return tallied(watcher, options, (tree, signal) => {
    const finished = deferred();
    const target = { ...tree, disk: LOCAL, maxBytes: Infinity, signal, watcher };
    const meta = { ...asked, ...tree };
    const whole = converse(dispatcher, PULL, { signal, priority: options.priority, meta }, (talk) =>
      receiveTree(talk, { ...target, placeOf, finished: finished.resolve }),
    );
    // The hub's last word would take one more round trip, and tell nothing.
    return Promise.race([finished.promise, whole]).catch((error) => {
      if (!isTooOld(error)) throw error;
      if (several && remotes.some(isGlob)) throw tooOld('patterns');
      const older = new OlderHub(dispatcher, watcher, { ...options, signal });
      return older.get(
        remotes.map((remote, at) => [remote, names[at] as string]),
        placeOf,
      );
    });
  });
}
