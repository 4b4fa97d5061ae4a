import type { NatsOptions } from '../../gateways/nats/options.js';
import type { LogLevel } from '../../transport/node/log.js';
import type { Limits, ServerLimits, Timers } from '../../wire/limits.js';

/** An app that a hub may start. docs/config.md gives the defaults. */
export interface AppConfig {
  name: string;
  description?: string;
  /** The program and its first arguments. */
  command: readonly string[];
  /** Run to stop it, with its process id in place of `$PID` or as the last argument. */
  stopCommand?: readonly string[];
  /** Run when it fails, with its id, exit code and previous state as further arguments. */
  errorCommand?: readonly string[];
  cwd?: string;
  env?: Record<string, string>;
  /** A Java properties file, in which `$NAME` expands. */
  envFile?: string;
  /** Until it counts as RUNNING. With `'inf'`, only the app says so. */
  startingTimeMs?: number | 'inf';
  /** From a stop until it is killed. */
  stoppingTimeMs?: number | 'inf';
  maxInstances?: number | 'inf';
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
  name?: string;
  /** With `credentials` and `tls` as the paths of files. */
  nats?: NatsOptions;
  port?: number;
  host?: string;
  path?: string;
  files?: string;
  reader?: string;
  dataRoot?: string;
  dynamicRoot?: string;
  token?: string;
  tokens?: readonly { name: string; token: string; scopes: readonly string[] }[];
  origins?: readonly string[];
  /** The paths of the files. */
  tls?: { cert: string; key: string };
  resume?: boolean;
  console?: boolean;
  logLevel?: LogLevel;
  chunkSize?: number;
  limits?: Partial<Limits>;
  maxUploadBytes?: number;
  slowConsumerMs?: number;
  missionControl?: boolean | { port?: number; host?: string };
}
