/** A program and its arguments. */
export type CommandLine = readonly [program: string, ...args: string[]];

/** One of this machine's. */
export interface AppUser {
  /** Its login name. */
  name: string;
  /** Its number. */
  uid: number;
  /** The number of its primary group. */
  gid: number;
  /** Its home folder. */
  home: string;
}

/** An app as the supervisor needs it, whichever config it came from. Times and caps may be infinite. */
export interface AppSpec {
  /** Matched in any letter case. */
  name: string;
  /** For listings. */
  description: string;
  /** Undefined for an app that was started by hand and has attached itself. */
  command: CommandLine | undefined;
  /** Run to stop it. */
  stopCommand?: CommandLine;
  /** Run when it has failed. */
  errorCommand?: CommandLine;
  /** Its working directory. */
  cwd?: string;
  /** Whom it runs as, if not the hub's user. */
  user?: AppUser;
  /** Beyond the hub's own variables. */
  env: Record<string, string>;
  /** Until it counts as running. */
  startingTimeMs: number;
  /** From a stop until it is killed. */
  stoppingTimeMs: number;
  /** How many may run at once. */
  maxInstances: number;
  /** Whether it starts with the hub. */
  autostart?: boolean;
  /** Whether it starts again after it ends unasked. */
  restart: boolean;
  /** Whether peers may read its output. */
  output: boolean;
  /** Whether it inherits its identity and a token. */
  passInfo: boolean;
  /** Where its output is kept. */
  logDirectory?: string;
  /** Of the token that it inherits. */
  scopes: readonly string[];
}

export const APP_DEFAULTS = {
  description: '',
  env: {},
  startingTimeMs: 0,
  stoppingTimeMs: 10_000,
  maxInstances: 1,
  restart: false,
  output: true,
  passInfo: true,
  scopes: ['*'],
} as const;
