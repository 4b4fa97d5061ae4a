// The part files of uploads that were interrupted. They are hidden, and take room until they are removed.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { FileEntry } from '../../browser.js';
import { date, size } from '../format.js';
import { Name, needs, Problem, useAttempt, type ViewProps } from '../parts.js';

const LISTED = 100;

export function Unfinished({
  visit,
  folder,
}: Pick<ViewProps, 'visit'> & { folder: string }): VNode {
  const { files } = visit.peer;
  const [parts, setParts] = useState<FileEntry[]>();
  const [problem, attempt] = useAttempt();
  const search = async (): Promise<void> => {
    const found: FileEntry[] = [];
    for await (const entry of files.entries(folder, { parts: true, recursive: true }))
      if (!entry.error && found.push(entry) === LISTED) break;
    setParts(found);
  };
  return (
    <details onToggle={({ currentTarget }) => currentTarget.open && attempt(search)}>
      <summary>Unfinished uploads</summary>
      <Problem text={problem} />
      {parts && (
        <p class="hint">
          {parts.length === 0
            ? 'There are none in this folder or below it.'
            : 'An upload that is run again goes on from its part. Remove a part if its upload is given up.'}
          {parts.length === LISTED && ` The first ${LISTED} are listed.`}
        </p>
      )}
      <ul class="transfers" aria-label="Unfinished uploads">
        {parts?.map(({ name, size: bytes, modifiedMs }) => (
          <li key={name} class="bar">
            <span class="grow mono">
              <Name text={name} />
            </span>
            <span class="hint">
              {size(bytes)}, last written {date(modifiedMs)}
            </span>
            <button
              type="button"
              aria-label={`Remove ${name}`}
              {...needs(visit, 'files:write')}
              onClick={() => attempt(() => files.remove(folder + name).then(search))}
            >
              Remove
            </button>
          </li>
        ))}
      </ul>
    </details>
  );
}
