#!/usr/bin/env node
import { isatty } from 'node:tty';
import { Command } from 'commander';
import { VERSION } from '../src/index.js';
import { addAboutCommands } from './about.js';
import { addAppCommands } from './apps.js';
import { addBusCommands } from './bus.js';
import { addCheckCommand } from './check.js';
import { addCompletionCommand } from './completion.js';
import { withHubOptions } from './connection.js';
import { addControlCommands } from './control.js';
import { addCopyCommands } from './copy.js';
import { addDataCommands } from './data.js';
import { addFileCommands } from './files.js';
import { addInitCommand } from './init.js';
import { addLoginCommands } from './login.js';
import { isClosedPipe, printError } from './output.js';
import { addPingCommand } from './ping.js';
import { addPubSubCommands } from './pubsub.js';
import { addRequestCommands } from './requests.js';
import { addReloadCommand, addServeCommand } from './serve.js';
import { addThisCommand } from './this.js';
import { addTokenCommands } from './tokens.js';
import { addTuneCommand } from './tune.js';
import { addTunnelCommands } from './tunnels.js';

const program = withHubOptions(new Command('muxline'))
  .description('Files, messages and apps over one WebSocket')
  .version(VERSION)
  .enablePositionalOptions()
  .configureOutput({ outputError: (text) => printError(text.replace(/^error: /, '')) })
  .addHelpText(
    'after',
    '\nExample:\n  muxline serve --files ./files &\n  muxline put scan.nii scans/7.nii',
  );
const GROUPS: Record<string, ((program: Command) => void)[]> = {
  'Running a hub:': [
    addInitCommand,
    addServeCommand,
    addCheckCommand,
    addTokenCommands,
    addReloadCommand,
  ],
  'Finding a hub:': [addLoginCommands, addAboutCommands, addPingCommand, addTuneCommand],
  'Files:': [addCopyCommands, addFileCommands],
  'Tunnels:': [addTunnelCommands],
  'Messages:': [addRequestCommands, addPubSubCommands, addBusCommands],
  'Peers:': [addControlCommands],
  'Apps:': [addAppCommands, addThisCommand],
  'Project data:': [addDataCommands],
  'Help:': [addCompletionCommand],
};
for (const [title, adders] of Object.entries(GROUPS)) {
  program.commandsGroup(title);
  for (const add of adders) add(program);
}
program.helpCommand(true);

process.stdout.on('error', (error) => {
  if (!isClosedPipe(error)) printError(`Cannot write the output: ${error.message}`);
  process.exit(isClosedPipe(error) ? 0 : 1);
});
process.stderr.on('error', () => {});
// Node undoes what nohup does, but nohup also leaves a command no terminal to lose.
if (![0, 1, 2].some(isatty)) process.on('SIGHUP', () => {});

program.parseAsync().catch(({ message, code }: Error & { code?: string }) => {
  printError(code ? `${message} [${code}]` : message);
  process.exitCode ||= 1;
});
