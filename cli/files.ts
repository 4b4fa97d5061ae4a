// Listing and rearranging the hub's files.
import { posix } from 'node:path';
import type { Command } from 'commander';
import type { FileEntry, ListOptions, MuxlineError } from '../src/index.js';
import { hubCommand, withPeer } from './connection.js';
import { formatBytes, plain, printBytes, printError } from './output.js';

/** Lines are printed together, since each write costs more than a line. */
const PRINTED_AT_ONCE = 32 * 1024;
const MINUTE_MS = 60_000;

interface ListFlags extends Pick<ListOptions, 'recursive' | 'parts'> {
  json?: boolean;
  long?: boolean;
}

export function addFileCommands(program: Command): void {
  hubCommand(program, 'ls [folder]', "list the hub's files", 'ls scans --json')
    .option('--json', 'print JSON')
    .option('-l, --long', 'also show permissions, and sizes in bytes')
    .option('-R, --recursive', 'also list all that lies below')
    .option('--parts', 'list the hidden part files of unfinished transfers instead')
    .action((folder: string | undefined, flags: ListFlags, command: Command) =>
      withPeer(command, ({ files }) => printEntries(files.entries(folder, flags), flags)),
    );

  hubCommand(program, 'rm <remote...>', 'remove files from the hub', 'rm -r scans')
    .option('-r, --recursive', 'remove folders with all that they hold')
    .action((paths: string[], { recursive }: { recursive?: boolean }, command: Command) =>
      withPeer(command, ({ files }) => forEach(paths, (path) => files.remove(path, { recursive }))),
    );

  hubCommand(program, 'mv <paths...>', "move or rename the hub's files", 'mv 7.nii 8.nii scans/')
    .usage('[options] <remote...> <target>')
    .action((paths: string[], _flags: unknown, command: Command) => {
      const target = paths.pop() as string;
      if (paths.length === 0) command.error('Give what to move, and then where to');
      const names = paths.map((path) => posix.basename(path));
      const twice = names.find((name, at) => names.indexOf(name) < at);
      if (twice)
        command.error(`Two of the paths are called "${twice}", and one would replace the other`);
      // Otherwise each would replace the one before.
      const to = paths.length > 1 && !target.endsWith('/') ? `${target}/` : target;
      return withPeer(command, async ({ files }) => {
        if (to !== target && (await files.stat(target)).type !== 'folder')
          throw new Error(`Several paths go into a folder, and "${target}" is none`);
        await forEach(paths, (path) => files.move(path, to));
      });
    });

  hubCommand(
    program,
    'mkdir <folder...>',
    'make folders on the hub, with those above them',
    'mkdir scans/raw',
  ).action((paths: string[], _flags: unknown, command: Command) =>
    withPeer(command, ({ files }) => forEach(paths, (path) => files.makeFolder(path))),
  );
}

/** One path's failure does not stop the others. */
async function forEach(paths: string[], work: (path: string) => Promise<unknown>): Promise<void> {
  for (const path of paths) {
    await work(path).catch((error: MuxlineError) => {
      if (error.code === 'CLOSED' || error.code === 'CONNECTION_LOST') throw error;
      printError(`${error.message} [${error.code}]`);
      process.exitCode = 1;
    });
  }
}

async function printEntries(entries: AsyncIterable<FileEntry>, { json, long }: ListFlags) {
  let text = '';
  let count = 0;
  for await (const entry of entries) {
    if (entry.error) {
      printError(entry.error);
      process.exitCode = 1;
    }
    text += json
      ? `${count++ === 0 ? '[' : ','}${JSON.stringify([entry], null, 2).slice(1, -2)}`
      : row(entry, long);
    if (text.length < PRINTED_AT_ONCE) continue;
    await printBytes(text);
    text = '';
  }
  await printBytes(json ? `${text}${count === 0 ? '[' : '\n'}]\n` : text);
}

function row({ name, type, size, modifiedMs, mode }: FileEntry, long: boolean | undefined): string {
  const folder = type === 'folder';
  const amount = type !== 'file' ? (folder ? '-' : '?') : long ? String(size) : formatBytes(size);
  const start = long
    ? `${folder ? 'd' : '-'}${permissions(mode)}${amount.padStart(14)}`
    : amount.padStart(8);
  return `${start}  ${localTime(modifiedMs)}  ${plain(name)}${folder ? '/' : ''}\n`;
}

function permissions(mode: number | undefined): string {
  return 'rwxrwxrwx'.replace(/./g, (letter, at) =>
    mode === undefined ? '?' : mode & (0o400 >> at) ? letter : '-',
  );
}

/** A folder's files are mostly of the same few minutes. */
const lastTime = { minute: Number.NaN, text: '' };

function localTime(ms: number): string {
  const minute = Math.floor(ms / MINUTE_MS);
  if (minute !== lastTime.minute) {
    const local = new Date(ms - MINUTE_MS * new Date(ms).getTimezoneOffset());
    const text = local.toJSON()?.slice(0, 16).replace('T', ' ') ?? '?'.padEnd(16);
    Object.assign(lastTime, { minute, text });
  }
  return lastTime.text;
}
