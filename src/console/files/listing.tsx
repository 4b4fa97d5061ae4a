import type { VNode } from 'preact';
import type { FileEntry } from '../../browser.js';
import { date, size } from '../format.js';
import { Name, needs, type ViewProps } from '../parts.js';

const LISTED = 500;

interface Props extends Pick<ViewProps, 'visit'> {
  entries: FileEntry[];
  /** Enters a folder, or downloads a file. */
  onOpen(entry: FileEntry): void;
  onRemove(entry: FileEntry): void;
}

export function Listing({ visit, entries, onOpen, onRemove }: Props): VNode {
  const rank = ({ type }: FileEntry): number => Number(type !== 'folder');
  const listed = entries.toSorted((a, b) => rank(a) - rank(b)).slice(0, LISTED);
  return (
    <>
      <table>
        <thead>
          <tr>
            <th>Name</th>
            <th class="number">Size</th>
            <th class="number wide">Modified</th>
            <th class="actions" aria-label="Actions" />
          </tr>
        </thead>
        <tbody>
          {listed.map((entry) => (
            <tr key={entry.name}>
              <td>
                <button
                  type="button"
                  class={`name ${entry.type}`}
                  aria-label={`${entry.type === 'folder' ? 'Open' : 'Download'} ${entry.name}`}
                  disabled={entry.type === 'other'}
                  onClick={() => onOpen(entry)}
                >
                  <Name text={entry.name} />
                </button>
                {entry.link && <span class="tag">link</span>}
              </td>
              <td class="number">{entry.type === 'file' && size(entry.size)}</td>
              <td class="number wide hint">{date(entry.modifiedMs)}</td>
              <td class="actions">
                <button
                  type="button"
                  class="quiet danger"
                  aria-label={`Remove ${entry.name}`}
                  {...needs(visit, 'files:write')}
                  onClick={() => onRemove(entry)}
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
