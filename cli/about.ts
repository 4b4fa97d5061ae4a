import type { Command } from 'commander';
import { VERSION } from '../src/index.js';
import { endpointOf, hubCommand, withPeer } from './connection.js';
import { plain, print, printJson } from './output.js';

export function addAboutCommands(program: Command): void {
  hubCommand(program, 'endpoint', 'print the address that commands use', 'endpoint')
    .option('--json', 'print JSON')
    .action(({ json }: { json?: boolean }, command: Command) =>
      json ? printJson({ endpoint: endpointOf(command) }) : print(endpointOf(command)),
    );
  hubCommand(program, 'server', "print the hub's address and version", 'server')
    .option('--json', 'print JSON')
    .action(({ json }: { json?: boolean }, command: Command) =>
      withPeer(command, async (peer) => {
        const { version } = await peer.about();
        const endpoint = endpointOf(command);
        if (json) printJson({ endpoint, version });
        else print(`Muxline hub ${endpoint} version ${plain(version)}`);
      }),
    );
  program
    .command('version')
    .description("print this command's version")
    .addHelpText('after', '\nExample:\n  muxline version')
    .option('--json', 'print JSON')
    .action(({ json }: { json?: boolean }) =>
      json ? printJson({ version: VERSION }) : print(VERSION),
    );
}
