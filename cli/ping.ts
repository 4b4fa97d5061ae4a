import type { Command } from 'commander';
import { wholeNumber } from './arguments.js';
import { endpointOf, hubCommand, withPeer } from './connection.js';
import { print, printJson } from './output.js';

export function addPingCommand(program: Command): void {
  hubCommand(program, 'ping', 'time round trips to a hub', 'ping -e example.org:7000 -c 5')
    .option('-c, --count <count>', 'how many', wholeNumber(1, 1_000_000), 1)
    .option('--json', 'print JSON')
    .action(({ count, json }: { count: number; json?: boolean }, command: Command) =>
      withPeer(command, async (peer) => {
        const endpoint = endpointOf(command);
        const roundTripsMs: number[] = [];
        while (roundTripsMs.length < count) {
          const ms = (await peer.ping()).toFixed(2);
          roundTripsMs.push(Number(ms));
          if (!json) print(`${endpoint} answered in ${ms} ms`);
        }
        if (json) printJson({ endpoint, roundTripsMs });
      }),
    );
}
