// How every command but `serve` finds its hub.

import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, Option } from 'commander';
import { readCertificates } from '../src/base/node/certificates.js';
import type { Framing, JoinOptions, Peer } from '../src/index.js';
import { inheritedAccess, join, MuxlineError, webSocketUrl } from '../src/index.js';
import {
  byteCount,
  FRAMINGS,
  fingerprint,
  isLoopback,
  MAX_TIMER_MS,
  wholeNumber,
} from './arguments.js';
import { messageOf, printNote } from './output.js';
import { readLogins } from './saved-logins.js';

interface HubOptions {
  endpoint?: string;
  port?: number;
  token?: string;
  ca?: string;
  fingerprint?: string;
  framing?: Framing;
  chunkSize?: number;
  retry?: boolean;
  as?: string;
  proxy?: string | false;
  fromLogin?: boolean;
}

/** How long a hub on this machine gets to start listening. */
const STARTING_MS = 2000;
const STARTING_PAUSE_MS = 50;
const HUB_GROUP = 'Reaching the hub:';
const EXIT_CODE_OF = { SIGINT: 130, SIGTERM: 143 } as const;

/** Made once, since some forty commands have them. */
const HUB_OPTIONS = [
  new Option(
    '-e, --endpoint <address>',
    'the hub, or several with commas between (default: $MUXLINE_SERVER, the last login, or localhost:7000)',
  ),
  new Option('-p, --port <port>', "the hub's port").argParser(wholeNumber(1, 65535)),
  new Option('--as <name>', 'the name by which other peers know this command'),
  new Option('--token <token>', "the hub's token (default: $MUXLINE_TOKEN)"),
  new Option(
    '--ca <file>',
    "the authority that signed the hub's certificate (default: $MUXLINE_CA)",
  ),
  new Option(
    '--fingerprint <sha256>',
    'trust the one certificate that has this fingerprint',
  ).argParser(fingerprint),
  new Option('--chunk-size <size>', 'the most payload in one frame (default: 64KiB)').argParser(
    byteCount,
  ),
  new Option('--framing <framing>', 'as tune advises (default: end-sequence)').choices(FRAMINGS),
  new Option('--proxy <url>', 'the proxy to go through (default: $HTTPS_PROXY or $HTTP_PROXY)'),
  new Option('--no-proxy', 'use no proxy'),
];

export function withHubOptions(command: Command): Command {
  command.optionsGroup(HUB_GROUP);
  for (const option of HUB_OPTIONS) command.addOption(option);
  return command.optionsGroup('Options:');
}

/** For a command that runs until it is stopped. */
export function withRetry(command: Command): Command {
  return command.option('--retry', 'wait for the hub, for as long as it takes');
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
  const given: HubOptions = {
    endpoint: process.env.MUXLINE_SERVER || process.env.CAMEO_SERVER || undefined,
    token: process.env.MUXLINE_TOKEN,
    ...command.parent?.parent?.opts(),
    ...command.parent?.opts(),
    ...command.opts(),
  };
  // A port alone has always meant a hub on this machine.
  if (given.endpoint !== undefined || given.port !== undefined) return given;
  const { current } = readLogins();
  return { ...given, endpoint: current, fromLogin: current !== undefined };
}

export function hubUrls(command: Command): URL[] {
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

/** What a login is saved under. Its token goes to no other address. */
export function hubKeyOf(command: Command): string {
  return hubUrls(command).join();
}

/** Flags come first, then the environment, and then what was saved for this very hub. */
export function accessOf(command: Command): JoinOptions {
  const given = optionsOf(command);
  const {
    endpoint,
    token,
    proxy,
    framing,
    chunkSize,
    as: name = `muxline-${command.name()}`,
  } = given;
  const inherited = inheritedAccess();
  // Inside an app, its identity holds for its own hub, and its token goes to no other.
  if (inherited && webSocketUrl(inherited.url).href === hubKeyOf(command))
    return { ...inherited.options, name, token, framing, chunkSize };
  const saved = readLogins().hubs[hubKeyOf(command)] ?? {};
  const isSaved = Object.keys(saved).length > 0;
  const secure = hubUrls(command).some(({ protocol }) => protocol === 'wss:');
  const caPath = given.ca ?? ((secure && process.env.MUXLINE_CA) || undefined);
  const { ca, fingerprint: pinned } =
    (caPath ?? given.fingerprint) === undefined
      ? saved
      : {
          ca: caPath === undefined ? undefined : readCertificates(caPath),
          fingerprint: given.fingerprint,
        };
  return {
    name,
    // An empty one is a script's unset variable, and must not become the saved one, which may do more.
    token: ((token === inherited?.options.token ? undefined : token) ?? saved.token) || undefined,
    tls: (ca ?? pinned) === undefined ? undefined : { ca, fingerprint: pinned },
    framing: framing ?? saved.framing,
    chunkSize: chunkSize ?? saved.chunkSize,
    // With no endpoint the hub is on this machine, where the environment's proxy does not lead.
    proxy:
      proxy ?? (endpoint === undefined || (isSaved && onThisMachine(command)) ? false : undefined),
  };
}

function onThisMachine(command: Command): boolean {
  return hubUrls(command).every(({ hostname }) => isLoopback(hostname));
}

/** A script may well start a hub and use it on the next line. */
async function reach(command: Command, options: JoinOptions): Promise<Peer> {
  const urls = hubUrls(command);
  for (const end = performance.now() + STARTING_MS; ; await sleep(STARTING_PAUSE_MS)) {
    try {
      return await join(urls, options);
    } catch (error) {
      const { code, message } = error as MuxlineError;
      const passing = code === 'CONNECTION_FAILED' || code === 'LIMIT_EXCEEDED';
      if (passing && optionsOf(command).retry) {
        printNote(`${message}. Waiting for the hub`);
        return join(urls, { ...options, retry: true });
      }
      const starting =
        passing && message.includes('ECONNREFUSED') && !message.includes('at the proxy');
      if (starting && onThisMachine(command) && performance.now() <= end) continue;
      if (code !== 'CONNECTION_FAILED' || !optionsOf(command).fromLogin) throw error;
      const origin =
        'That address is your saved login: give another with -e, or run muxline logout';
      throw new MuxlineError(code, `${message.replace(/\.$/, '')}. ${origin}`);
    }
  }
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
  const peer = await reach(command, { ...accessOf(command), rejoin: longLived, ...options });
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
