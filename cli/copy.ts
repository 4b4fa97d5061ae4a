// `put` and `get`.
import { fstatSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { posix, sep } from 'node:path';
import { Writable } from 'node:stream';
import type { Command } from 'commander';
import type {
  CopyOptions,
  EntryReport,
  FileEntry,
  MuxlineError,
  Peer,
  TransferResult,
} from '../src/index.js';
import { repeated } from './arguments.js';
import { hubCommand, withPeer } from './connection.js';
import { formatBytes, plain, print, printError, printJson, printNote } from './output.js';
import { withProgress } from './progress.js';

type Files = Peer['files'];

interface Flags extends Pick<CopyOptions, 'preserve' | 'exclude' | 'dryRun' | 'delete'> {
  json?: boolean;
  quiet?: boolean;
}

/** What stands at a path, on one side. */
type Look = (path: string) => Promise<FileEntry['type'] | undefined>;

export function addCopyCommands(program: Command): void {
  copyCommand(
    program,
    'put',
    '<local...> [remote]',
    'store files or folders on the hub; - reads stdin',
    'put scan.nii scans/7.nii\n  muxline put *.nii scans/\n  muxline put study --preserve --delete --exclude "*.tmp"',
  ).action((paths: string[], flags: Flags, command: Command) => {
    const [locals, remote] = sourcesAndTarget(paths);
    const [local] = locals;
    if (locals.includes('-') && locals.length > 1) command.error('stdin must be the only source');
    if (local === '-' && paths.length === 1)
      command.error('Give a REMOTE name for the data from stdin');
    if (local === '-' && fstatSync(0).isDirectory())
      command.error('stdin is a folder. Give its path');
    warnOfHost(remote);
    return withPeer(command, async ({ files }) => {
      await checkTarget(locals, remote, lookHere, lookOnHub(files));
      const source = local === '-' ? process.stdin : local;
      await copy('Stored', flags, local !== '-', (options) =>
        locals.length > 1
          ? files.putAll(locals, remote, options)
          : files.put(source, remote, options),
      );
    });
  });

  copyCommand(
    program,
    'get',
    '<remote...> [local]',
    'fetch files or folders from the hub; - writes stdout',
    'get scans/7.nii\n  muxline get "scans/*.nii" copies/',
  ).action((paths: string[], flags: Flags, command: Command) => {
    const [remotes, local] = sourcesAndTarget(paths);
    const [remote] = remotes;
    if (local === '-' && flags.json) command.error('The file and --json cannot both go to stdout');
    if (local === '-' && remotes.length > 1) command.error('Only one file can go to stdout');
    for (const each of remotes) warnOfHost(each);
    return withPeer(command, async ({ files }) => {
      if (local === '-') {
        const get = (onProgress?: CopyOptions['onProgress']): Promise<unknown> =>
          files.get(remote, stdout(), { ...flags, onProgress });
        await (process.stdout.isTTY || flags.quiet ? get() : withProgress(get));
        return;
      }
      await checkTarget(remotes, local, lookOnHub(files), lookHere);
      const several =
        remotes.length > 1 || (/[*?[]/.test(remote) && !(await lookOnHub(files)(remote)));
      await copy('Fetched', flags, true, (options) =>
        several ? files.getAll(remotes, local, options) : files.get(remote, local, options),
      );
    });
  });
}

function copyCommand(
  program: Command,
  name: string,
  usage: string,
  description: string,
  example: string,
): Command {
  return hubCommand(program, `${name} <paths...>`, description, example)
    .usage(`[options] ${usage}`)
    .option('--json', 'print the result as JSON')
    .option('--preserve', 'copy permissions and times, and skip files whose size and time match')
    .option('--exclude <glob>', 'leave out what matches, as in rsync; can be repeated', repeated)
    .option('--delete', 'remove what a target folder holds and its source does not')
    .option('-n, --dry-run', 'print what would be copied or deleted, and change nothing')
    .option('-q, --quiet', 'print nothing but errors')
    .option('-r, --recursive', 'changes nothing: folders are always copied whole');
}

function sourcesAndTarget(paths: string[]): [sources: [string, ...string[]], target: string] {
  const [first = '', ...rest] = paths;
  return [[first, ...rest.slice(0, -1)], rest.at(-1) ?? ''];
}

const lookHere: Look = async (path) => {
  const stats = await stat(path).catch(() => undefined);
  return stats?.isDirectory() ? 'folder' : stats?.isFile() ? 'file' : undefined;
};

function lookOnHub(files: Files): Look {
  return async (path) => (await files.stat(path).catch(() => undefined))?.type;
}

/** `put *.txt` is a slip whose last word the shell has made the target. */
async function checkTarget(
  sources: string[],
  target: string,
  besideSources: Look,
  besideTarget: Look,
): Promise<void> {
  if (target === '' || target.endsWith('/') || target.endsWith(sep)) return;
  if (sources.length > 1) {
    if ((await besideTarget(target)) === 'folder') return;
    throw new Error(`Several sources go into a folder, and "${target}" is none. End it with a /`);
  }
  const [source = ''] = sources;
  if (!process.stdin.isTTY || !process.stderr.isTTY || source === '-') return;
  if (posix.basename(source) === posix.basename(target)) return;
  if ((await besideSources(target)) !== 'file') return;
  const { createInterface } = await import('node:readline');
  const prompt = createInterface({ input: process.stdin, terminal: false });
  process.stderr.write(
    plain(`"${target}" is the target, and gets the bytes of "${source}". Go on? [y/N] `),
  );
  const { value } = await prompt[Symbol.asyncIterator]().next();
  prompt.close();
  if (!/^\s*y(es)?\s*$/i.test(value ?? ''))
    throw new Error('Nothing was copied. To copy both, add a folder, such as ./');
}

function warnOfHost(remote: string): void {
  const host = /^(?:[\w.-]+@)?([a-z][\w.-]+|\d+(?:\.\d+){3}):/i.exec(remote)?.[1];
  if (host) printError(`"${remote}" is taken as a path on the hub. To name a hub, use -e ${host}`);
}

/** The real one must not be ended or destroyed with the transfer. Its errors end the command. */
function stdout(): Writable {
  return new Writable({
    write: (chunk, _encoding, done) => process.stdout.write(chunk, (error) => error || done()),
  });
}

async function copy(
  verb: string,
  { json, quiet, ...flags }: Flags,
  resumes: boolean,
  run: (options: CopyOptions) => Promise<TransferResult>,
): Promise<void> {
  let failures = 0;
  const onEntry = ({ path, type, outcome, error }: EntryReport): void => {
    // The first is in the command's last line.
    if (error && failures++ > 0) printError(`${error.message} [${error.code}]`);
    if (quiet) return;
    if (outcome === 'skipped')
      printNote(`Skipped ${path}: it is a link to a folder, or not a regular file`);
    if (flags.dryRun && !json && (outcome === 'copied' || outcome === 'deleted'))
      print(
        `${outcome === 'copied' ? 'copy  ' : 'delete'} ${plain(path)}${type === 'folder' ? '/' : ''}`,
      );
  };
  const start = (onProgress?: CopyOptions['onProgress']): Promise<TransferResult> =>
    run({ ...flags, onEntry, onProgress });
  // At the exit, since a signal may end the command before the transfer has heard of it.
  const sayHowToResume = (): void =>
    printNote('Interrupted. Run the same command again, and it goes on where it stopped');
  if (resumes && !flags.dryRun && !quiet) process.once('exit', sayHowToResume);
  const result = await (quiet ? start() : withProgress(start)).catch((error: MuxlineError) => {
    if (!['CONNECTION_LOST', 'CLOSED', 'PEER_LOST'].includes(error.code))
      process.off('exit', sayHowToResume);
    throw error;
  });
  process.off('exit', sayHowToResume);
  if (json) printJson(result);
  else if (!quiet) printNote(summaryOf(flags.dryRun ? `Dry run of` : verb, result));
}

function summaryOf(verb: string, result: TransferResult): string {
  const { path, size, files, sha256, reusedBytes, deleted } = result;
  const count = sha256 === undefined ? `${files} file${files === 1 ? '' : 's'}, ` : '';
  const reused = reusedBytes > 0 ? `, of which ${formatBytes(reusedBytes)} was there already` : '';
  const removed = deleted ? `; ${deleted} deleted` : '';
  return `${verb} ${path || './'} (${count}${formatBytes(size)}${reused}${removed})`;
}
