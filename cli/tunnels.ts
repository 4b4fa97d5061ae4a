import { finished, pipeline } from 'node:stream/promises';
import type { Command } from 'commander';
import { exposePort, forwardPort, type MuxlineError, type Peer } from '../src/index.js';
import { hubCommand, withPeer, withRetry } from './connection.js';
import { print, printError, printJson, printNote } from './output.js';
import { printTable } from './table.js';

interface Flags {
  stdio?: boolean;
  json?: boolean;
}

const onError = ({ message, code }: MuxlineError): void => printError(`${message} [${code}]`);

export function addTunnelCommands(program: Command): void {
  withRetry(
    hubCommand(
      program,
      'expose <name> <address>',
      'offer a server, as PORT or HOST:PORT, under a name',
      'expose ssh 127.0.0.1:22',
    ),
  ).action((name: string, address: string, _flags, command: Command) =>
    untilStopped(command, async (peer) => {
      const { closed } = await exposePort(peer, name, address, { onError });
      printNote(`Exposing ${address} as ${name}`);
      return closed;
    }),
  );

  withRetry(
    hubCommand(
      program,
      'forward <port> [name]',
      'lead a port on loopback, or HOST:PORT, to what is exposed under a name',
      "forward 2222 ssh\n  ssh -o ProxyCommand='muxline forward --stdio ssh' lab",
    ),
  )
    .usage('[options] <port> <name>\n       muxline forward --stdio [options] <name>')
    .option('--stdio', 'lead stdin and stdout there, and open no port')
    .option('--json', 'print the address as JSON')
    .action((first: string, name: string | undefined, { stdio, json }: Flags, command: Command) => {
      if (Boolean(stdio) !== (name === undefined))
        command.error('Give a port and a name, or --stdio and a name');
      if (name === undefined) return withPeer(command, (peer) => leadStdio(peer, first));
      return untilStopped(command, async (peer) => {
        const { host, port } = await forwardPort(peer, first, name, { onError });
        if (json) print(JSON.stringify({ host, port, name }));
        else print(`Forwarding ${host.includes(':') ? `[${host}]` : host}:${port} to ${name}`);
        return peer.closed;
      });
    });

  hubCommand(program, 'tunnels', 'list the names that can be forwarded to', 'tunnels')
    .option('--json', 'print JSON')
    .action(({ json }: Flags, command: Command) =>
      withPeer(command, async ({ tunnels }) => {
        const all = await tunnels.list();
        if (json) return printJson(all);
        printTable(
          ['Name', 'Exposed by'],
          all.map(({ name, hub, peer }) => [
            hub ? `${hub}/${name}` : name,
            peer?.name ?? 'the hub',
          ]),
        );
      }),
    );
}

/** A connection in a tunnel may never end by itself, so a signal does not wait for those. */
async function untilStopped(
  command: Command,
  work: (peer: Peer) => Promise<MuxlineError | undefined>,
): Promise<void> {
  let joined: Peer | undefined;
  let stopped = false;
  const interrupted = (): void => {
    stopped = true;
    void joined?.close({ timeoutMs: 0 });
  };
  const run = async (peer: Peer): Promise<void> => {
    joined = peer;
    const error = await work(peer);
    if (error && !stopped) throw error;
  };
  await withPeer(command, run, { rejoin: true, interrupted });
}

/** It is over when the other end has finished, since stdin may never end. */
async function leadStdio(peer: Peer, name: string): Promise<void> {
  // As ssh ends its ProxyCommand.
  process.on('SIGHUP', () => process.exit(0));
  const stream = peer.tunnels.open(name);
  process.stdin.on('error', (error) => stream.destroy(error)).pipe(stream);
  try {
    await pipeline(stream.iterator({ destroyOnReturn: false }), process.stdout, { end: false });
    await new Promise<void>((resolve) => process.stdout.end(resolve));
    await finished(stream);
  } catch (error) {
    if (Object(error).code === 'NO_HANDLER') await peer.tunnels.list();
    throw error;
  } finally {
    process.stdin.destroy();
  }
}
