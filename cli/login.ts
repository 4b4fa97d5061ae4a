import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import type { Command } from 'commander';
import { decodeText } from '../src/base/node/text-file.js';
import { MuxlineError } from '../src/index.js';
import { invalidArgument, isLoopback } from './arguments.js';
import { accessOf, endpointOf, hubCommand, hubKeyOf, hubUrls, withPeer } from './connection.js';
import { linesOf } from './input.js';
import { print, printJson, printNote } from './output.js';
import { changeLogins, loginsPath, readLogins } from './saved-logins.js';

interface Flags {
  json?: boolean;
  all?: boolean;
}

export function addLoginCommands(program: Command): void {
  hubCommand(
    program,
    'login <url>',
    'try a token from stdin or a prompt, and save the hub for later commands',
    'login wss://hub.example.org:7000 --fingerprint 3f2a…',
  )
    .option('--json', 'print JSON')
    .action(async (url: string, { json }: Flags, command: Command) => {
      command.setOptionValue('endpoint', url);
      const flagged: string | undefined = command.opts().token ?? program.opts().token;
      const token =
        (flagged ?? ((await askForToken()) || process.env.MUXLINE_TOKEN))?.trim() || undefined;
      const { scopes } = await withPeer(command, (peer) => peer.about(), { token });
      const { tls, framing, chunkSize } = accessOf(command);
      const hub = hubKeyOf(command);
      changeLogins((logins) => {
        logins.current = hub;
        logins.hubs[hub] = {
          token,
          fingerprint: tls?.fingerprint,
          ca: tls?.ca?.toString(),
          framing,
          chunkSize,
        };
      });
      if (
        token &&
        hubUrls(command).some(
          ({ protocol, hostname }) => protocol === 'ws:' && !isLoopback(hostname),
        )
      )
        printNote('Warning: without wss://, anyone on the way can read the token');
      if (json) printJson({ endpoint: endpointOf(command), scopes, file: loginsPath() });
      else print(`Logged in to ${endpointOf(command)}`);
      const other = ['MUXLINE_SERVER', 'CAMEO_SERVER', 'MUXLINE_TOKEN'].find(
        (name) => process.env[name],
      );
      if (other) printNote(`Warning: ${other} is set, and comes before what is saved`);
    });

  program
    .command('logout [url]')
    .description('forget the saved hub, or the one that is given')
    .option('--all', 'forget every hub')
    .option('--json', 'print JSON')
    .addHelpText('after', '\nExample:\n  muxline logout')
    .action((url: string | undefined, { json, all }: Flags, command: Command) => {
      if (url !== undefined) command.setOptionValue('endpoint', url);
      const { current, hubs } = readLogins();
      const wanted = url === undefined ? current : hubKeyOf(command);
      const forgotten = Object.keys(hubs).filter((hub) => all || hub === wanted);
      if (url !== undefined && forgotten.length === 0)
        throw new MuxlineError('NOT_FOUND', `No login is saved for ${endpointOf(command)}`);
      changeLogins((logins) => {
        for (const hub of forgotten) delete logins.hubs[hub];
        if (forgotten.includes(logins.current ?? '')) logins.current = undefined;
      });
      if (json) printJson({ forgotten });
      else
        print(
          forgotten.map((hub) => `Logged out of ${hub}`).join('\n') || 'No hub is logged in to',
        );
    });
}

/** Empty for a hub that has none. */
async function askForToken(): Promise<string> {
  if (!process.stdin.isTTY) {
    for await (const line of linesOf(process.stdin)) {
      // The line's end, in UTF-16, has been cut in two.
      const text = decodeText(
        line.includes(0) && line.length % 2 ? Buffer.concat([line, Buffer.of(0)]) : line,
      );
      const token = text.replaceAll('\0', '').trim();
      if (token) return token;
    }
    return '';
  }
  const unseen = new Writable({ write: (_chunk, _encoding, done) => done() });
  const lines = createInterface({ input: process.stdin, output: unseen, terminal: true });
  process.stderr.write('Token: ');
  try {
    return await new Promise((resolve, reject) => {
      lines.on('line', resolve).on('SIGINT', () => lines.close());
      lines.on('close', () => reject(invalidArgument('No token was given')));
    });
  } finally {
    lines.close();
    process.stderr.write('\n');
  }
}
