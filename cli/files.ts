import { fstatSync } from 'node:fs';
import { Writable } from 'node:stream';
import type { Command } from 'commander';
import type { FileEntry, TransferResult } from '../src/index.js';
import { hubCommand, withPeer } from './connection.js';
import { formatBytes, plain, print, printJson, printNote } from './output.js';
import { withProgress } from './progress.js';

interface Json {
  json?: boolean;
}

export function addFileCommands(program: Command): void {
  hubCommand(
    program,
    'put <local> [remote]',
    'store a file or folder on the hub; - reads stdin',
    'put scan.nii scans/7.nii',
  )
    .option('--json', 'print the result as JSON')
    .action((local: string, remote: string | undefined, { json }: Json, command: Command) => {
      if (local === '-' && remote === undefined)
        command.error('Give a REMOTE name for the data from stdin');
      if (local === '-' && fstatSync(0).isDirectory())
        command.error('stdin is a folder. Give its path');
      return withPeer(command, async ({ files }) => {
        const source = local === '-' ? process.stdin : local;
        report(
          'Stored',
          await withProgress((onProgress) => files.put(source, remote, { onProgress })),
          json,
        );
      });
    });

  hubCommand(
    program,
    'get <remote> [local]',
    'fetch a file or folder from the hub; - writes stdout',
    'get scans/7.nii',
  )
    .option('--json', 'print the result as JSON')
    .action((remote: string, local: string | undefined, { json }: Json, command: Command) => {
      if (local === '-' && json) command.error('The file and --json cannot both go to stdout');
      return withPeer(command, async ({ files }) => {
        if (local === '-' && process.stdout.isTTY) await files.get(remote, stdout());
        else if (local === '-')
          await withProgress((onProgress) => files.get(remote, stdout(), { onProgress }));
        else
          report(
            'Fetched',
            await withProgress((onProgress) => files.get(remote, local, { onProgress })),
            json,
          );
      });
    });

  hubCommand(program, 'ls [folder]', "list the hub's files", 'ls scans --json')
    .option('--json', 'print JSON')
    .action((folder: string | undefined, { json }: Json, command: Command) =>
      withPeer(command, async ({ files }) => {
        const entries = await files.list(folder);
        if (json) printJson(entries);
        else for (const entry of entries) print(row(entry));
      }),
    );

  hubCommand(program, 'rm <remote...>', 'remove files from the hub', 'rm -r scans')
    .option('-r, --recursive', 'remove folders with all that they hold')
    .action((paths: string[], { recursive }: { recursive?: boolean }, command: Command) =>
      withPeer(command, async ({ files }) => {
        for (const path of paths) await files.remove(path, { recursive });
      }),
    );
}

/** The real one must not be ended or destroyed with the transfer. Its errors end the command. */
function stdout(): Writable {
  return new Writable({
    write: (chunk, _encoding, done) => process.stdout.write(chunk, (error) => error || done()),
  });
}

function report(verb: string, result: TransferResult, json: boolean | undefined): void {
  const { path, size, files, sha256, reusedBytes, skipped } = result;
  for (const each of skipped)
    printNote(`Skipped ${each}: it is a link to a folder, or not a regular file`);
  const what =
    sha256 === undefined
      ? `${files} file${files === 1 ? '' : 's'}, ${formatBytes(size)}`
      : formatBytes(size);
  const reused = reusedBytes > 0 ? `, of which ${formatBytes(reusedBytes)} was there already` : '';
  if (json) printJson(result);
  else printNote(`${verb} ${path} (${what}${reused})`);
}

function row({ name, type, size, modifiedMs }: FileEntry): string {
  const local = modifiedMs - 60_000 * new Date(modifiedMs).getTimezoneOffset();
  const modified = new Date(local).toISOString().slice(0, 16).replace('T', ' ');
  const folder = type === 'folder';
  return `${(type === 'file' ? formatBytes(size) : folder ? '-' : '?').padStart(8)}  ${modified}  ${plain(name)}${folder ? '/' : ''}`;
}
