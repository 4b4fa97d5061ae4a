import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { FileEntry } from '../../browser.js';
import { date, size } from '../format.js';
import { Name, needs, type ViewProps } from '../parts.js';

const LISTED = 500;
/** So that f2 comes before f10. */
const { compare } = new Intl.Collator(undefined, { numeric: true });

const COLUMNS = {
  Name: { style: '', order: () => 0 },
  Size: { style: 'number', order: (a: FileEntry, b: FileEntry) => a.size - b.size },
  Modified: {
    style: 'number wide',
    order: (a: FileEntry, b: FileEntry) => a.modifiedMs - b.modifiedMs,
  },
};
type Column = keyof typeof COLUMNS;

export interface Actions {
  open(folder: FileEntry): void;
  download(files: FileEntry[]): void;
  rename(entry: FileEntry): void;
  move(entries: FileEntry[]): void;
  remove(entries: FileEntry[]): void;
}

interface Props extends Pick<ViewProps, 'visit'> {
  entries: FileEntry[];
  actions: Actions;
}

export function Listing({ visit, entries, actions }: Props): VNode {
  const [[column, way], sortBy] = useState<[Column, number]>(['Name', 1]);
  const [ticked, tick] = useState(new Set<string>());
  const rank = ({ type }: FileEntry): number => Number(type !== 'folder');
  const listed = entries
    .toSorted(
      (a, b) => rank(a) - rank(b) || way * (COLUMNS[column].order(a, b) || compare(a.name, b.name)),
    )
    .slice(0, LISTED);
  // Only what can be seen is acted on.
  const selected = listed.filter(({ name }) => ticked.has(name));
  const toggle = (name: string): void =>
    tick(
      new Set(ticked.has(name) ? [...ticked].filter((each) => each !== name) : [...ticked, name]),
    );
  const all = selected.length === listed.length;
  const writing = needs(visit, 'files:write');
  const none = selected.length === 0;
  const files = selected.filter(({ type }) => type === 'file');
  return (
    <>
      <div class="bar">
        <span class="hint">{selected.length} selected</span>
        <button
          type="button"
          aria-label="Download selected"
          disabled={none || files.length < selected.length}
          title={files.length < selected.length ? 'Fetch a folder with muxline get' : undefined}
          onClick={() => actions.download(files)}
        >
          Download
        </button>
        <button
          type="button"
          aria-label="Move selected"
          disabled={none}
          {...writing}
          onClick={() => actions.move(selected)}
        >
          Move
        </button>
        <button
          type="button"
          class="danger"
          aria-label="Remove selected"
          disabled={none}
          {...writing}
          onClick={() => actions.remove(selected)}
        >
          Remove
        </button>
      </div>
      <table class="listing">
        <thead>
          <tr>
            <th class="tick">
              <input
                type="checkbox"
                aria-label="Select all"
                checked={all}
                indeterminate={!all && !none}
                onChange={() => tick(new Set(all ? [] : listed.map(({ name }) => name)))}
              />
            </th>
            {(Object.keys(COLUMNS) as Column[]).map((title) => (
              <th
                key={title}
                class={COLUMNS[title].style}
                aria-sort={title !== column ? undefined : way > 0 ? 'ascending' : 'descending'}
              >
                <button
                  type="button"
                  class="quiet"
                  onClick={() => sortBy([title, title === column ? -way : 1])}
                >
                  {title}
                </button>
              </th>
            ))}
            <th class="actions" aria-label="Actions" />
          </tr>
        </thead>
        <tbody>
          {listed.map((entry) => (
            <tr key={entry.name} class={ticked.has(entry.name) ? 'picked' : undefined}>
              <td class="tick">
                <input
                  type="checkbox"
                  aria-label={`Select ${entry.name}`}
                  checked={ticked.has(entry.name)}
                  onChange={() => toggle(entry.name)}
                />
              </td>
              <td>
                {entry.type === 'folder' ? (
                  <button
                    type="button"
                    class="name folder"
                    aria-label={`Open ${entry.name}`}
                    onClick={() => actions.open(entry)}
                  >
                    <Name text={entry.name} />
                  </button>
                ) : (
                  <Name text={entry.name} />
                )}
                {entry.link && <span class="tag">link</span>}
              </td>
              <td class="number">{entry.type === 'file' && size(entry.size)}</td>
              <td class="number wide hint">{date(entry.modifiedMs)}</td>
              <td class="actions">
                {entry.type === 'file' && (
                  <button
                    type="button"
                    class="name"
                    aria-label={`Download ${entry.name}`}
                    onClick={() => actions.download([entry])}
                  >
                    Download
                  </button>
                )}
                <button
                  type="button"
                  class="name"
                  aria-label={`Rename ${entry.name}`}
                  {...writing}
                  onClick={() => actions.rename(entry)}
                >
                  Rename
                </button>
                <button
                  type="button"
                  class="quiet hint"
                  aria-label={`Remove ${entry.name}`}
                  {...writing}
                  onClick={() => actions.remove([entry])}
                >
                  Remove
                </button>
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      {entries.length > LISTED && (
        <p class="hint">
          {LISTED} of {entries.length.toLocaleString()} are listed. Filter by name for the others.
        </p>
      )}
    </>
  );
}
