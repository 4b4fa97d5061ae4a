// How every command but `serve` finds its hub.
import type { Command } from 'commander';
import type { JoinOptions, Peer } from '../src/index.js';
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

export async function withPeer<Result>(
  command: Command,
  work: (peer: Peer) => Promise<Result>,
  options: JoinOptions = {},
): Promise<Result> {
  const { join } = await import('../src/peer/node/join.js');
  const peer = await join(hubUrl(command), { ...options, name: `muxline-${command.name()}` });
  // Tells the hub at once, so that it lets go of what this command held.
  const stop = (signal: keyof typeof EXIT_CODE_OF): void => {
    process.exitCode = EXIT_CODE_OF[signal];
    peer.dispatcher.destroy(new Error(`the command got ${signal}`));
    void peer.closed.then(() => process.exit());
  };
  process.once('SIGINT', stop).once('SIGTERM', stop);
  try {
    return await work(peer);
  } finally {
    await peer.close();
    process.off('SIGINT', stop).off('SIGTERM', stop);
  }
}
