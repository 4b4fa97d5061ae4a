// Where a download goes: straight to the disk if the browser lets a page write there.
import type { FileEntry } from '../../browser.js';
import { size } from '../format.js';

/** The largest download that is held in memory, in a browser that allows nothing else. */
export const IN_MEMORY_BYTES = 256_000_000;
/** How long the browser has to take a finished download over. */
const HANDOVER_MS = 60_000;

type Picker = (options: { suggestedName: string }) => Promise<FileSystemFileHandle>;
const picker = (): Picker | undefined =>
  (globalThis as { showSaveFilePicker?: Picker }).showSaveFilePicker;

export function savesToDisk(): boolean {
  return picker() !== undefined;
}

/** Undefined if the user has thought better of it. */
export async function destinationFor(
  entry: FileEntry,
): Promise<WritableStream<Uint8Array> | undefined> {
  const pick = picker();
  if (!pick) return inMemory(entry);
  try {
    return await (await pick({ suggestedName: entry.name })).createWritable();
  } catch (error) {
    if ((error as Error).name === 'AbortError') return undefined;
    throw error;
  }
}

export function inMemory({ name, size: stated }: FileEntry): WritableStream<Uint8Array> {
  const check = (bytes: number): void => {
    if (bytes <= IN_MEMORY_BYTES) return;
    throw new Error(
      `${name} is larger than the ${size(IN_MEMORY_BYTES)} that a page can hold. ${savesToDisk() ? 'Download it by itself' : 'Fetch it with muxline get'}`,
    );
  };
  const parts: BlobPart[] = [];
  let held = 0;
  check(stated);
  return new WritableStream({
    write: (chunk) => {
      held += chunk.length;
      check(held);
      parts.push(chunk.slice());
    },
    close: () => {
      // The address has the console's origin. With this type, no browser will show it as a page.
      const href = URL.createObjectURL(
        new Blob(parts.splice(0), { type: 'application/octet-stream' }),
      );
      Object.assign(document.createElement('a'), { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), HANDOVER_MS);
    },
  });
}
