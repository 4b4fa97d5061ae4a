/** A file to upload, and its path below the folder that is shown. */
export interface Chosen {
  path: string;
  file: File;
}

const MOST_FILES = 10_000;

export function chosen(files: Iterable<File>): Chosen[] {
  return [...files].map((file) => ({ path: file.name, file }));
}

/** The files of a drop, those in folders too. */
export async function filesIn({ items, files }: DataTransfer): Promise<Chosen[]> {
  const entries = [...items].flatMap((item) => item.webkitGetAsEntry() ?? []);
  if (entries.length === 0) return chosen(files);
  const found: Chosen[] = [];
  for (const entry of entries) {
    if (entry.isDirectory) entries.push(...(await entriesOf(entry as FileSystemDirectoryEntry)));
    else found.push({ path: entry.fullPath.slice(1), file: await fileOf(entry) });
    if (entries.length > MOST_FILES) {
      throw new Error(`That is more than ${MOST_FILES} files. Send them with muxline put`);
    }
  }
  return found;
}

function fileOf(entry: FileSystemEntry): Promise<File> {
  return new Promise((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject));
}

/** A reader gives them a part at a time, and then nothing. */
async function entriesOf(folder: FileSystemDirectoryEntry): Promise<FileSystemEntry[]> {
  const reader = folder.createReader();
  const all: FileSystemEntry[] = [];
  while (all.length <= MOST_FILES) {
    const part = await new Promise<FileSystemEntry[]>((resolve, reject) =>
      reader.readEntries(resolve, reject),
    );
    if (part.length === 0) break;
    all.push(...part);
  }
  return all;
}
