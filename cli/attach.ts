// An app joined to this process: its output here, our input there, and its exit code as ours.
import { createInterface } from 'node:readline';
import { type Command, Option } from 'commander';
import type { App, MuxlineError, Peer } from '../src/index.js';
import { withPeer } from './connection.js';
import { formatBytes, plain, printBytes, printNote } from './output.js';

export interface AttachFlags {
  mute?: boolean;
  quiet?: boolean;
  disableStop?: boolean;
  start?: boolean;
}

/** cmo takes these before the command's name too, where they are left out of the help. */
export function withAttachFlags(command: Command, hidden = false): Command {
  for (const [flags, description] of [
    ['-m, --mute', 'do not pass stdin on'],
    ['-q, --quiet', 'do not show the output'],
    ['-S, --disable-stop', 'a line S does not stop the app'],
    ...(hidden ? [['-s, --start', '']] : []),
  ] as [string, string][]) {
    command.addOption(new Option(flags, description).hideHelp(hidden));
  }
  return command;
}

/** `from` counts bytes from the app's start. */
export async function showOutput(app: App, follow = true, from = 0): Promise<void> {
  let at = 0;
  for await (const { stream, bytes, missedBytes } of app.output({ follow })) {
    const missed = Math.min(missedBytes, at + missedBytes - from);
    if (missed > 0) printNote(`[${formatBytes(missed)} of output is not shown]`);
    at += missedBytes;
    await printBytes(bytes.subarray(Math.max(0, from - at)), process[stream]);
    at += bytes.length;
  }
}

/** `onInterrupt` is what Ctrl+C does. */
export function attach(
  command: Command,
  flags: AttachFlags,
  onInterrupt: 'kill' | 'leave',
  find: (peer: Peer) => Promise<App>,
): Promise<void> {
  let found: Promise<App> | undefined;
  const interrupted = (): void => void found?.then((app) => app.kill()).catch(() => {});
  const work = async (peer: Peer): Promise<void> => {
    found = find(peer);
    const app = await found;
    const label = labelOf(app);
    const { isTTY } = process.stdin;
    if (isTTY) {
      const keys = `${flags.disableStop ? '' : 'S stops it, '}Q leaves it running, Ctrl+C ${onInterrupt}s it`;
      printNote(`Connected to ${label}. On a line of its own, ${keys}`);
    }
    const left = new Promise<undefined>((leave) =>
      passInput(app, flags, onInterrupt === 'kill', () => leave(undefined)),
    );
    const shown = flags.quiet ? undefined : showOutput(app).catch(unlessPrivate);
    try {
      const state = await Promise.race([
        left,
        Promise.all([app.waitFor(), shown]).then(([end]) => end),
      ]);
      if (state === undefined) return peer.dispatcher.destroy();
      // A plain exit speaks for itself, so that in a pipe nothing is added to the app's own output.
      if (isTTY || state === 'STOPPED' || state === 'KILLED') printNote(`${label} ${state}`);
      // Having been stopped is no failure, whichever signal did it.
      process.exitCode =
        state === 'STOPPED' ? 0 : (app.getExitCode() ?? (state === 'SUCCESS' ? 0 : 1));
    } finally {
      process.stdin.destroy();
    }
  };
  return withPeer(command, work, { interrupted: onInterrupt === 'kill' ? interrupted : undefined });
}

function unlessPrivate(error: MuxlineError): void {
  if (error.code !== 'FORBIDDEN') throw error;
  printNote(error.message);
}

function passInput(
  app: App,
  { mute, disableStop, start }: AttachFlags,
  started: boolean,
  leave: () => void,
): void {
  const report = ({ code, message }: MuxlineError): void => {
    // An app that ends, or closes its input, before it has read all is no fault.
    if (code === 'FORBIDDEN') printNote(message);
  };
  const input = mute ? undefined : app.stdin.on('error', report);
  process.stdin.on('error', () => {});
  if (!process.stdin.isTTY) {
    if (!input) return;
    // An empty stdin, as under cron, must not end the input of an app that is only being watched.
    process.stdin.once(
      'end',
      () => (started || start || process.stdin.readableDidRead) && input.end(),
    );
    process.stdin.pipe(input, { end: false });
    return;
  }
  // The terminal edits the line, and turns Ctrl+C into a signal.
  createInterface({ input: process.stdin, terminal: false })
    .on('line', (line) => {
      if (line === 'Q') leave();
      else if (line === 'S' && !disableStop) app.stop().catch(report);
      else input?.write(`${line}\n`);
    })
    .on('close', () => process.stdin.readableEnded && input?.end());
}

export function labelOf({ hub, name, id }: App): string {
  return plain(`${hub && `${hub}/`}${name}.${id}`);
}
