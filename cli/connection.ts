// How every command but `serve` finds its hub.
import type { Command } from 'commander';
import type { Peer } from '../src/index.js';
import { DEFAULT_PORT, webSocketUrl } from '../src/transport/address.js';
import { wholeNumber } from './arguments.js';

interface HubOptions {
  endpoint?: string;
  port?: number;
}

const EXIT_CODE_OF = { SIGINT: 130, SIGTERM: 143 } as const;

export function withHubOptions(command: Command): Command {
  return command
    .option(
      '-e, --endpoint <address>',
      `the hub (default: $MUXLINE_SERVER, or localhost:${DEFAULT_PORT})`,
    )
    .option('-p, --port <port>', "the hub's port", wholeNumber(1, 65535));
}

/** Adds a command that talks to a hub. */
export function hubCommand(
  program: Command,
  usage: string,
  description: string,
  example: string,
): Command {
  return withHubOptions(program.command(usage))
    .description(description)
    .addHelpText('after', `\nExample:\n  muxline ${example}`);
}

/** Options count before the command's name as well as after it. */
export function hubUrl(command: Command): URL {
  const { endpoint, port }: HubOptions = { ...command.parent?.opts(), ...command.opts() };
  const { MUXLINE_SERVER, CAMEO_SERVER } = process.env;
  const url = webSocketUrl(endpoint ?? (MUXLINE_SERVER || CAMEO_SERVER || 'localhost'));
  if (port !== undefined) url.port = String(port);
  return url;
}

export async function withPeer(
  command: Command,
  work: (peer: Peer) => Promise<void>,
): Promise<void> {
  const { join } = await import('../src/peer/node/join.js');
  const peer = await join(hubUrl(command), { name: `muxline-${command.name()}` });
  for (const [signal, exitCode] of Object.entries(EXIT_CODE_OF)) {
    // Tells the hub at once, so that it lets go of what this command held.
    process.once(signal, () => {
      process.exitCode = exitCode;
      peer.dispatcher.destroy(new Error(`the command got ${signal}`));
      void peer.closed.then(() => process.exit());
    });
  }
  try {
    await work(peer);
  } finally {
    await peer.close();
  }
}
