import { type Command, Option } from 'commander';
import { readCertificates, readPrivateKey } from '../src/base/node/certificates.js';
import type { HubOptions, LogLevel, MuxlineError } from '../src/index.js';
import {
  byteCount,
  hostAndPort,
  invalidArgument,
  repeated,
  seconds,
  wholeNumber,
} from './arguments.js';
import { hubCommand, withPeer } from './connection.js';
import { print, printJson, printNote } from './output.js';
import { addGroupFlags, type GroupFlags, natsOptionsFrom } from './serve-group.js';

interface Flags extends GroupFlags {
  port?: number;
  host?: string;
  path?: string;
  files?: string;
  console?: boolean;
  reader?: string;
  dataRoot?: string;
  dynamicRoot?: string;
  token?: string;
  tokens?: string;
  origin?: string[];
  tlsCert?: string;
  tlsKey?: string;
  maxConnections?: number;
  maxParked?: number;
  maxUpload?: number;
  expireParts?: number;
  heartbeat?: number;
  resumeWindow?: number;
  handshakeTimeout?: number;
  missionControl?: HubOptions['missionControl'];
  closeTimeout?: number;
  logLevel?: LogLevel;
  json?: boolean;
}

const LOG_LEVELS: LogLevel[] = ['off', 'error', 'warn', 'info', 'debug'];
const MANY = Number.MAX_SAFE_INTEGER;

export function addServeCommand(program: Command): void {
  const command = program
    .command('serve [config]')
    .description("run a hub, with the settings and apps of a config in JSON or CAMEO's XML")
    .option(
      '-p, --port <port>',
      `the port to listen on; 0 takes any (default: 7000)`,
      wholeNumber(0, 65535),
    )
    .option('--host <address>', 'the address to bind (default: 127.0.0.1); others need a token')
    .option('--path <prefix>', 'serve under this path alone')
    .option('--files <folder>', 'the folder that peers may read and write')
    .option('--no-console', 'serve no web console')
    .option(
      '--mission-control [port]',
      "open omegalib's TCP port (default: 22500), on loopback unless given as HOST:PORT",
      hostAndPort,
    )
    .optionsGroup('Project data:')
    .option(
      '--reader <path>',
      "a JSON layout, a reader's module or package, or a project's folder or name",
    )
    .option('--data-root <folder>', "where the project's data is")
    .option('--dynamic-root <folder>', 'where the reader keeps what it makes')
    .optionsGroup('Access:')
    .option('--token <token>', 'the token that has every scope (default: $MUXLINE_TOKEN)')
    .option('--tokens <file>', 'a JSON list of { name, token, scopes }')
    .option('--origin <origin>', 'a web page that may connect; can be repeated', repeated)
    .option('--tls-cert <file>', 'serve wss with this certificate and its chain')
    .option('--tls-key <file>', "the certificate's key")
    .optionsGroup('Limits:')
    .option('--max-connections <count>', 'connected peers (default: 10000)', wholeNumber(1, MANY))
    .option(
      '--max-parked <count>',
      'sessions kept for a resume (default: 10000)',
      wholeNumber(0, MANY),
    )
    .option('--max-upload <size>', 'the largest file to store, such as 2GB', byteCount)
    .option(
      '--expire-parts <seconds>',
      "an interrupted upload's part file is kept (default: for ever)",
      seconds(1000, MANY),
    )
    .option('--heartbeat <seconds>', 'between checks of a quiet link (default: 5)', seconds(1))
    .option('--resume-window <seconds>', 'a session outlives a cut (default: 30)', seconds(1))
    .option('--handshake-timeout <seconds>', 'for a client to get in (default: 10)', seconds(1))
    .option('--close-timeout <seconds>', 'for work to end on SIGTERM (default: 10)', seconds(0));
  addGroupFlags(command);
  command
    .optionsGroup('Options:')
    .option('--json', 'print the address as JSON')
    .addOption(
      new Option('--log-level <level>', 'what goes to stderr (default: info)').choices(LOG_LEVELS),
    )
    .addHelpText('after', '\nExample:\n  muxline serve --port 7000 --files ./files')
    .action(async (config: string | undefined, own: Flags) => {
      const { port, token } = program.opts<Partial<Flags>>();
      const { createHub, loadConfig } = await import('../src/index.js');
      const read = async (): Promise<HubOptions> => {
        const loaded = config === undefined ? undefined : await loadConfig(config);
        const settings = loaded?.settings ?? {};
        return {
          ...(await hubOptionsFrom(
            { port, token, ...own },
            Boolean(settings.token ?? settings.tokens),
          )),
          config: loaded,
          nats: natsOptionsFrom(own, settings.nats),
          logLevel: own.logLevel ?? settings.logLevel ?? 'info',
        };
      };
      const hub = await createHub({ ...(await read()), onReload: read });
      let stopping = false;
      const stop = (signal: NodeJS.Signals): void => {
        // A terminal that closes may hang up twice, and means no hurry by it.
        if (stopping && signal !== 'SIGHUP') {
          hub.killApps();
          process.exit(1);
        }
        stopping = true;
        void hub.close();
      };
      process.on('SIGINT', stop).on('SIGTERM', stop);
      // With no terminal, as under nohup, a hang-up asks for a reload, whose failure the hub logs.
      const atTerminal = process.stdout.isTTY || process.stderr.isTTY;
      process.on('SIGHUP', atTerminal ? stop : () => hub.reload().catch(() => {}));
      const gateway =
        hub.missionControlPort === undefined
          ? ''
          : ` and on port ${hub.missionControlPort} for Mission Control`;
      const { url, missionControlPort } = hub;
      print(
        own.json
          ? JSON.stringify({ url, port: hub.port, missionControlPort })
          : `Listening on ${url}${gateway}`,
      );
    });
}

export function addReloadCommand(program: Command): void {
  hubCommand(
    program,
    'reload',
    'have the hub read its tokens, certificate, apps and tunnels again',
    'reload',
  )
    .option('--json', 'print JSON')
    .action(({ json }: { json?: boolean }, command: Command) =>
      withPeer(command, async (peer) => {
        await peer.reloadHub().catch((error: MuxlineError) => {
          // The reload has worked, and has ended this very session.
          if (
            !/^The other side ended the connection/.test(error.message) ||
            !['UNAUTHORIZED', 'FORBIDDEN'].includes(error.code)
          )
            throw error;
          printNote(error.message);
        });
        if (json) printJson({ reloaded: true });
        else print('Reloaded');
      }),
    );
}

async function hubOptionsFrom(flags: Flags, configHasTokens: boolean): Promise<HubOptions> {
  const { port, host, path, files, tokens, tlsCert, tlsKey, maxConnections } = flags;
  // A token that is only in the environment must not add a key to all beside a list of scopes.
  const token =
    flags.token ??
    (tokens === undefined && !configHasTokens ? process.env.MUXLINE_TOKEN : undefined);
  if (token?.trim() === '') {
    throw invalidArgument(`${flags.token === undefined ? 'MUXLINE_TOKEN' : '--token'} is empty`);
  }
  const tls = {
    cert: tlsCert === undefined ? undefined : readCertificates(tlsCert),
    key: tlsKey === undefined ? undefined : readPrivateKey(tlsKey),
  };
  return {
    name: flags.name,
    port,
    host,
    path,
    files,
    // Commander makes it true when the flag is absent, which must not overrule a config.
    console: flags.console ? undefined : false,
    reader: flags.reader,
    dataRoot: flags.dataRoot,
    dynamicRoot: flags.dynamicRoot,
    maxConnections,
    token,
    tokens:
      tokens === undefined
        ? undefined
        : await (await import('../src/index.js')).readTokens(tokens, {
            warn: (warning) => printNote(`Warning: ${warning}`),
          }),
    missionControl: flags.missionControl,
    origins: flags.origin,
    tls: tls.cert || tls.key ? tls : undefined,
    maxParkedSessions: flags.maxParked,
    maxUploadBytes: flags.maxUpload,
    expirePartsMs: flags.expireParts,
    heartbeatMs: flags.heartbeat,
    resumeWindowMs: flags.resumeWindow,
    handshakeTimeoutMs: flags.handshakeTimeout,
    closeTimeoutMs: flags.closeTimeout,
  };
}
