import type { Limits, ServerLimits, Timers } from '../../base/limits.js';
import type { NatsOptions } from '../../cluster/options.js';
import type { AppSpec } from '../../services/apps/node/spec.js';
import type { HashedToken, NamedToken } from '../../transport/node/grants.js';
import type { LogLevel } from '../../transport/node/log.js';

/** An app that a hub may start. docs/reference/config.md gives the defaults. */
export interface AppConfig {
  /** What peers start it by, in any letter case. */
  name: string;
  /** Shown in lists. */
  description?: string;
  /** The program and its first arguments. */
  command: readonly string[];
  /** Run to stop it, with its process id in place of `$PID` or as the last argument. */
  stopCommand?: readonly string[];
  /** Run when it fails, with its id, exit code and previous state as further arguments. */
  errorCommand?: readonly string[];
  /** Its working directory; the config's folder by default. */
  cwd?: string;
  /** The user to run it as, by name or number. The hub must run as root. By default, the hub's own. */
  user?: string;
  /** Variables beside the hub's own. */
  env?: Record<string, string>;
  /** A Java properties file, in which `$NAME` expands. */
  envFile?: string;
  /** Until it counts as RUNNING. With `'inf'`, only the app says so. */
  startingTimeMs?: number | 'inf';
  /** From a stop until it is killed. */
  stoppingTimeMs?: number | 'inf';
  /** How many may run at once; one by default. */
  maxInstances?: number | 'inf';
  /** Whether it starts with the hub. */
  autostart?: boolean;
  /** Whether it starts again after it ends unasked. */
  restart?: boolean;
  /** Whether peers may read its output. */
  output?: boolean;
  /** Whether it gets its identity and a token in its environment. */
  passInfo?: boolean;
  /** Where its output is kept, as `NAME.ID.log`. `'default'` is the hub's folder. */
  logDirectory?: string;
  /** What its token may do. */
  scopes?: readonly string[];
}

/** The settings that only a hub with apps has. */
export interface AppSettings {
  /** The only programs that it starts. */
  apps?: readonly AppConfig[];
  /** How many may run at once; 4,096 by default. */
  maxApps?: number | 'inf';
  /** The folder that an app's `logDirectory: 'default'` means. */
  logDirectory?: string;
  /** The name by which other machines reach this hub, for apps that are started from it there. */
  publicHost?: string;
}

/** A hub's config in its JSON form. Each setting is the option of `createHub` of that name. */
export interface HubConfig extends AppSettings, Partial<Timers>, Partial<ServerLimits> {
  /** How peers and other hubs know this hub. */
  name?: string;
  /** With `credentials` and `tls` as the paths of files. */
  nats?: string | readonly string[] | NatsOptions;
  /** 7000 by default; 0 takes any free port. */
  port?: number;
  /** The address to bind. Any but loopback needs a token. */
  host?: string;
  /** Serves under this path alone. */
  path?: string;
  /** The folder to serve. */
  files?: string;
  /** A reader's path, or a project's name. */
  reader?: string;
  /** Where the project's data is. */
  dataRoot?: string;
  /** Where the reader keeps what it makes. */
  dynamicRoot?: string;
  /** The token that has every scope. */
  token?: string;
  /** Tokens with names and scopes of their own, or the path of a file that lists them. */
  tokens?: readonly (NamedToken | HashedToken)[] | string;
  /** What the hub itself offers as tunnels: by name, each as `HOST:PORT`. */
  tunnels?: Readonly<Record<string, string>>;
  /** Web pages that may connect besides the hub's own. */
  origins?: readonly string[];
  /** The paths of the files. */
  tls?: { cert: string; key: string };
  /** Whether sessions outlive a cut. True by default. */
  resume?: boolean;
  /** Whether the web console is served. True by default. */
  console?: boolean;
  /** What goes to stderr. */
  logLevel?: LogLevel;
  /** The most payload in one frame. */
  chunkSize?: number;
  /** Bounds on each connection. */
  limits?: Partial<Limits>;
  /** The largest file that a peer may store. */
  maxUploadBytes?: number;
  /** How long the part file of an interrupted transfer is kept. */
  expirePartsMs?: number;
  /** The memory that the services may hold for one peer. */
  maxPeerBytes?: number;
  /** How long a full subscription may go unread. */
  slowConsumerMs?: number;
  /** Opens the TCP gateway, which has no authentication. */
  missionControl?: boolean | { port?: number; host?: string };
}

/** A config that has been read and checked. */
export interface LoadedConfig {
  /** With `tls` holding the files' text, and paths made absolute. */
  settings: Omit<HubConfig, 'apps' | 'nats' | 'tokens'> & {
    nats?: NatsOptions;
    tokens?: readonly (NamedToken | HashedToken)[];
  };
  /** Its apps, with every default filled in. */
  specs: AppSpec[];
  /** What is likely a mistake, but keeps no hub from starting. */
  warnings: string[];
}
