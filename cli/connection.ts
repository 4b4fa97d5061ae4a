// How every command but `serve` finds its hub.

import type { Command } from 'commander';
import type { JoinOptions, Peer } from '../src/index.js';
import {
  inheritedAccess,
  join,
  MuxlineError,
  readCertificates,
  webSocketUrl,
} from '../src/index.js';
import { MAX_TIMER_MS, wholeNumber } from './arguments.js';
import { messageOf, printNote } from './output.js';

interface HubOptions {
  endpoint?: string;
  port?: number;
  token?: string;
  ca?: string;
  as?: string;
  proxy?: string | false;
}

const EXIT_CODE_OF = { SIGINT: 130, SIGTERM: 143 } as const;

export function withHubOptions(command: Command): Command {
  return command
    .option(
      '-e, --endpoint <address>',
      `the hub, or several with commas between (default: $MUXLINE_SERVER, or localhost:7000)`,
    )
    .option('-p, --port <port>', "the hub's port", wholeNumber(1, 65535))
    .option('--as <name>', 'the name by which other peers know this command')
    .option('--token <token>', "the hub's token (default: $MUXLINE_TOKEN)")
    .option('--ca <file>', "the authority that signed the hub's certificate")
    .option('--proxy <url>', 'the proxy to go through (default: $HTTPS_PROXY or $HTTP_PROXY)')
    .option('--no-proxy', 'use no proxy');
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
function optionsOf(command: Command): HubOptions {
  return {
    endpoint: process.env.MUXLINE_SERVER || process.env.CAMEO_SERVER || undefined,
    token: process.env.MUXLINE_TOKEN,
    ...command.parent?.parent?.opts(),
    ...command.parent?.opts(),
    ...command.opts(),
  };
}

function hubUrls(command: Command): URL[] {
  const { endpoint = 'localhost', port } = optionsOf(command);
  return endpoint.split(',').map((address) => {
    const url = webSocketUrl(address);
    if (port !== undefined) url.port = String(port);
    return url;
  });
}

/** The hub's address, or addresses, without what may be secret. */
export function endpointOf(command: Command): string {
  return hubUrls(command)
    .map(({ origin, pathname }) => origin + pathname.replace(/^\/$/, ''))
    .join(',');
}

function joinOptions(command: Command): JoinOptions {
  const { endpoint, token, ca, proxy, as: name = `muxline-${command.name()}` } = optionsOf(command);
  const inherited = inheritedAccess();
  // Inside an app, its identity holds for its own hub, and its token goes to no other.
  if (inherited && webSocketUrl(inherited.url).href === hubUrls(command).join())
    return { ...inherited.options, name, token };
  return {
    name,
    token: token === inherited?.options.token ? undefined : token,
    tls: ca === undefined ? undefined : { ca: readCertificates(ca) },
    // With no endpoint the hub is on this machine, where the environment's proxy does not lead.
    proxy: proxy ?? (endpoint === undefined ? false : undefined),
  };
}

interface PeerUse extends JoinOptions {
  /** It joins again after the hub's restart, and a signal is the usual way to end it. */
  longLived?: boolean;
  /** What the first SIGINT or SIGTERM does, in place of ending the command. */
  interrupted?: () => void;
}

export async function withPeer<Result>(
  command: Command,
  work: (peer: Peer) => Promise<Result>,
  { longLived = false, interrupted, ...options }: PeerUse = {},
): Promise<Result> {
  const given = joinOptions(command);
  const peer = await join(hubUrls(command), { ...given, rejoin: longLived, ...options });
  peer.on('rejoin', () => printNote('Joined the hub again. What was sent meanwhile is missed'));
  if (process.stderr.isTTY) {
    peer.on('disconnect', ({ message }) => printNote(message));
    peer.on('resume', () => printNote('Connected again'));
  }
  // A close would end an unfinished publication as if it were whole.
  const giveUp = (why: string): void => peer.dispatcher.destroy(new MuxlineError('CANCELED', why));
  let signals = 0;
  const stop = (signal: keyof typeof EXIT_CODE_OF): void => {
    if ((longLived || interrupted) && signals++ === 0) {
      if (interrupted) interrupted();
      else void peer.close({ timeoutMs: MAX_TIMER_MS });
      return;
    }
    // Tells the hub at once, so that it lets go of what this command held.
    process.exitCode = EXIT_CODE_OF[signal];
    giveUp(`the command got ${signal}`);
    void peer.closed.then(() => process.exit());
  };
  process.on('SIGINT', stop).on('SIGTERM', stop);
  // A closed pipe ends the process in the middle of its work, and the hub must not wait for it.
  const leave = (): void => giveUp('the command has ended');
  process.once('exit', leave);
  try {
    return await work(peer);
  } catch (error) {
    giveUp(messageOf(error));
    throw error;
  } finally {
    await peer.close();
    await peer.closed;
    process.off('SIGINT', stop).off('SIGTERM', stop).off('exit', leave);
  }
}
