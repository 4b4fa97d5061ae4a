import { type Command, Option } from 'commander';
import { hubCommand, withPeer } from './connection.js';
import { printJson, printNote } from './output.js';
import { otherPeers, sendCommand } from './peers.js';
import { runShell } from './shell.js';
import { printTable } from './table.js';

export function addControlCommands(program: Command): void {
  hubCommand(program, 'peers', "list the hub's peers", 'peers --json')
    .option('--json', 'print JSON')
    .action(({ json }: { json?: boolean }, command: Command) =>
      withPeer(command, async (peer) => {
        const others = await otherPeers(peer);
        if (json) return printJson(others);
        printTable(
          ['Name', 'App', 'ID'],
          others.map(({ name, hub, app, id }) => [
            hub ? `${hub}/${name}` : name,
            app && `${app.name}.${app.id}`,
            id,
          ]),
        );
      }),
    );

  hubCommand(program, 'hubs', "list the hubs of this hub's group", 'hubs --json')
    .option('--json', 'print JSON')
    .action(({ json }: { json?: boolean }, command: Command) =>
      withPeer(command, async ({ control }) => {
        const hubs = await control.hubs();
        if (json) return printJson(hubs);
        printTable(
          ['Name', 'Peers', 'Version', 'Link'],
          hubs.map(({ name, peers, version, own, connected, roundTripMs = 0 }) => {
            const link = connected ? `${roundTripMs.toFixed(1)} ms` : 'down';
            return [name, peers, version, own ? 'this hub' : link];
          }),
        );
      }),
    );

  hubCommand(
    program,
    'send <text...>',
    'send a command to the peers that listen for one',
    "send 'zoom = 2' --to 'wall*'",
  )
    .option('--to <peer>', 'a name, which may end in * (default: everyone)')
    .option('--json', 'print JSON')
    // To mcsend, -h gives the host. Help and an exit code of 0 would pass for a command that was sent.
    .addOption(new Option('-h [host]').hideHelp())
    .on('option:h', function (this: Command, host: string | null) {
      if (host === null) this.help();
      this.error(`-h asks for help. Give the hub with -e ${host}`);
    })
    .action((words: string[], { to, json }: { to?: string; json?: boolean }, command: Command) =>
      withPeer(command, async (peer) => {
        const reached = await sendCommand(peer, words.join(' '), to);
        if (json) return printJson({ reached });
        printNote(`Sent to ${reached} peer${reached === 1 ? '' : 's'}`);
      }),
    );

  hubCommand(program, 'shell', 'type commands for peers, and see their answers', 'shell').action(
    (_flags, command: Command) => withPeer(command, runShell, { rejoin: true }),
  );
}
