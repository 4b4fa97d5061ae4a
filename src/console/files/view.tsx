import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { FileEntry } from '../../browser.js';
import { size } from '../format.js';
import { useModel } from '../model.js';
import {
  Empty,
  Forbidden,
  Lacking,
  may,
  Name,
  needs,
  Problem,
  useAttempt,
  type ViewProps,
} from '../parts.js';
import { Changes, namesOf } from './changes.js';
import { type Chosen, chosen, filesIn } from './dropped.js';
import { type Actions, Listing } from './listing.js';
import { destinationFor, IN_MEMORY_BYTES, inMemory, savesToDisk } from './saving.js';
import { TransferList } from './transfer-list.js';
import { Transfers } from './transfers.js';
import { Unfinished } from './unfinished.js';

interface Folder {
  path: string;
  entries?: FileEntry[];
  problem?: string;
}

export function FilesView(props: ViewProps): VNode {
  const { about } = props.visit;
  if (about.files || props.hub !== about.you.hub) return <Files {...props} />;
  return (
    <Empty title="This hub serves no files">
      Start it with <code>muxline serve --files ./files</code>.
    </Empty>
  );
}

function Files({ visit, shown, hub, choices, choose }: ViewProps): VNode {
  const { files } = visit.peer;
  const transfers = useModel(() => new Transfers(visit.peer), [files]);
  const parts = choices.folder?.split('/').filter(Boolean) ?? [];
  const [match, setMatch] = useState('');
  const [refreshes, setRefreshes] = useState(0);
  const [problem, attempt] = useAttempt();
  const picker = useRef<HTMLInputElement>(null);
  const crumbs = useRef<HTMLElement>(null);
  // With a start of its own, no folder's name is taken for a hub's.
  const pathOf = (name: string): string => [hub || '.', ...parts, name].join('/');
  const shownPathOf = (name: string): string => pathOf(name).replace(/^\.\//, '');
  useEffect(() => {
    setMatch('');
    attempt(() => {});
  }, [pathOf('')]);
  const folder = useFolder({ visit, shown }, pathOf(''), refreshes + transfers.stored);
  const refresh = (): void => setRefreshes((before) => before + 1);
  const go = (to: string[]): void => {
    choose({ folder: to.join('/') });
    crumbs.current?.focus();
  };

  const upload = async (given: Chosen[]): Promise<void> => {
    const there = may(visit, 'files:read') ? await files.list(folder.path) : undefined;
    const names = new Set(given.map(({ path }) => path.split('/')[0]));
    const taken = there?.filter(({ name }) => names.has(name)) ?? [];
    const clash = taken.find(
      ({ name, type }) => type === 'folder' && given.some(({ path }) => path === name),
    );
    if (clash) throw new Error(`${clash.name} is a folder here. Give the file another name`);
    const question = there
      ? taken.length > 0 && `This folder has ${namesOf(taken)} already. Write over it?`
      : 'Your token cannot see what is there. Write over any file of the same name?';
    if (question && !confirm(question)) return;
    transfers.add(
      given.map(({ path, file }) => ({
        verb: 'Upload',
        path: shownPathOf(path),
        total: file.size,
        run: (options) => files.put(file, pathOf(path), options),
      })),
    );
  };
  /** A browser shows one save dialog for a click, so several files go the way of other downloads. */
  const download = async (wanted: FileEntry[]): Promise<void> => {
    const [only] = wanted.length === 1 ? wanted : [];
    const picked = only && (await destinationFor(only));
    if (only && !picked) return;
    transfers.add(
      wanted.map((entry) => ({
        verb: 'Download',
        path: shownPathOf(entry.name),
        total: entry.size,
        run: (options) => files.get(pathOf(entry.name), picked ?? inMemory(entry), options),
      })),
    );
  };
  const changes = new Changes(files, `${hub || '.'}/`, folder.path);
  const change = (work: () => Promise<void>): void => attempt(() => work().finally(refresh));
  const actions: Actions = {
    open: ({ name }) => go([...parts, name]),
    download: (wanted) => attempt(() => download(wanted)),
    rename: (entry) => change(() => changes.rename(entry)),
    move: (wanted) => change(() => changes.move(wanted)),
    remove: (wanted) => change(() => changes.remove(wanted)),
  };
  const dragging = useDrop(shown && may(visit, 'files:write'), (drop) =>
    attempt(async () => upload(await filesIn(drop))),
  );
  const picked = (): void => {
    const input = picker.current as HTMLInputElement;
    const given = chosen(input.files ?? []);
    input.value = '';
    attempt(() => upload(given));
  };

  const wanted = match.trim().toLowerCase();
  const entries = folder.entries?.filter(({ name }) => name.toLowerCase().includes(wanted));
  return (
    <>
      <TransferList transfers={transfers} />
      <div class={dragging ? 'card dragging' : 'card'}>
        <div class="bar">
          <nav ref={crumbs} class="crumbs grow" aria-label="Folder" tabIndex={-1}>
            {['Files', ...parts].map((part, depth) => (
              <button
                key={depth}
                type="button"
                class="name"
                onClick={() => go(parts.slice(0, depth))}
              >
                <Name text={part} />
              </button>
            ))}
          </nav>
          <input
            type="search"
            aria-label="Filter files"
            placeholder="Filter by name"
            value={match}
            onInput={({ currentTarget }) => setMatch(currentTarget.value)}
          />
          <button type="button" {...needs(visit, 'files:read')} onClick={refresh}>
            Refresh
          </button>
          <button
            type="button"
            {...needs(visit, 'files:write')}
            {...needs(visit, 'files:read')}
            onClick={() => change(() => changes.makeFolder())}
          >
            New folder
          </button>
          <button
            type="button"
            class="primary"
            {...needs(visit, 'files:write')}
            onClick={() => picker.current?.click()}
          >
            Upload
          </button>
          <input ref={picker} type="file" multiple hidden onChange={picked} />
        </div>
        <Problem text={problem ?? folder.problem} />
        {!may(visit, 'files:read') &&
          (may(visit, 'files:write') ? (
            <Empty title="Drop files here, or press Upload">
              Your token can store files, and cannot list them.
            </Empty>
          ) : (
            <Forbidden what="the files" scope="files:read" />
          ))}
        {entries && entries.length > 0 && (
          <Listing key={folder.path} visit={visit} entries={entries} actions={actions} />
        )}
        {entries?.length === 0 && (
          <Empty title={wanted ? 'No name matches' : 'This folder is empty'}>
            {may(visit, 'files:write') && 'Drop files or folders here, or press Upload.'}
          </Empty>
        )}
        {folder.entries && <Unfinished key={folder.path} visit={visit} folder={folder.path} />}
        <Lacking visit={visit} scopes={['files:write']} />
        {!savesToDisk() && (
          <p class="hint">
            This browser does not let the page write to your disk, so a download is held in memory,
            and may be {size(IN_MEMORY_BYTES)} at most. Chrome and Edge have no such limit over
            HTTPS or on localhost, and nor has <code>muxline get</code>.
          </p>
        )}
      </div>
    </>
  );
}

/** Listed when it comes into view, and whenever `version` changes. */
function useFolder(
  { visit, shown }: Pick<ViewProps, 'visit' | 'shown'>,
  path: string,
  version: number,
): Folder {
  const [folder, setFolder] = useState<Folder>({ path });
  useEffect(() => {
    if (!shown || !may(visit, 'files:read')) return;
    const stop = new AbortController();
    const show = (found: Partial<Folder>): unknown =>
      stop.signal.aborted || setFolder({ path, ...found });
    visit.peer.files.list(path, stop).then(
      (entries) => show({ entries }),
      (error: Error) => show({ problem: error.message }),
    );
    return () => stop.abort();
  }, [visit, shown, path, version]);
  return folder.path === path ? folder : { path };
}

/** Any drop of files is caught, or the browser would leave the page for the file. */
function useDrop(wanted: boolean, take: (drop: DataTransfer) => void): boolean {
  const [dragging, setDragging] = useState(false);
  useEffect(() => {
    const stop = new AbortController();
    const handle = (event: DragEvent): void => {
      const { type, dataTransfer } = event;
      if (!dataTransfer?.types.includes('Files')) return;
      event.preventDefault();
      dataTransfer.dropEffect = wanted ? 'copy' : 'none';
      setDragging(wanted && type === 'dragover');
      if (wanted && type === 'drop') take(dataTransfer);
    };
    for (const type of ['dragover', 'dragleave', 'drop'] as const) {
      addEventListener(type, handle, { signal: stop.signal });
    }
    return () => stop.abort();
  });
  return dragging;
}
