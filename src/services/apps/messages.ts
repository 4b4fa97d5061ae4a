// The apps service on the wire. docs/protocol.md gives each call's fields and its answer.
import {
  fieldsOf,
  isCount,
  isFlag,
  isNumber,
  isText,
  listOf,
  optional,
} from '../../service/fields.js';
import { type AppState, isState } from './states.js';

const named = (name: string): string => `muxline/apps/${name}`;

export const LIST = named('list');
export const RUNNING = named('running');
export const ENDED = named('ended');
export const START = named('start');
export const CONNECT = named('connect');
export const STATUS = named('status');
export const STOP = named('stop');
export const KILL = named('kill');
export const WATCH = named('watch');
export const RESULT = named('result');
export const VALUE = named('value');
export const AWAIT_VALUE = named('await-value');
export const AWAIT_REMOVAL = named('await-removal');
export const STDIN = named('stdin');
/** A duplex stream: output one way, and the other way a byte now and then to show that it is read. */
export const OUTPUT = named('output');

// From inside an app.
export const SELF = named('self');
export const SET_RUNNING = named('set-running');
export const SET_RESULT = named('set-result');
export const SET_VALUE = named('set-value');
export const HANDLE_STOP = named('handle-stop');

/** Events: an `AppStatus` to those who watch, and `'stop'` to the app itself. */
export const CHANGED = 'apps/changed';
export const ORDER = 'apps/order';
/** Event: `{hub, code, message}`. Nothing more will be heard of that hub's apps. */
export const LOST = 'apps/lost';

/** In front of each piece of output: its kind, and its size in six bytes. A gap has no bytes. */
export const OUTPUT_KINDS = ['stdout', 'stderr', 'gap'] as const;
export const OUTPUT_HEAD_BYTES = 7;

/** An app that the hub can start. */
export interface AppInfo {
  /** What it is started by. */
  name: string;
  /** From the config; may be empty. */
  description: string;
  /** Undefined if there is no cap. */
  maxInstances: number | undefined;
}

/** One run of an app, at one moment. */
export interface AppStatus {
  /** Unique on its hub. */
  id: number;
  /** As in the hub's config. */
  name: string;
  /** The name of its hub; empty if that has none. */
  hub: string;
  /** Its present one. */
  state: AppState;
  /** The states before this one, oldest first. */
  earlierStates: AppState[];
  /** Those that its starter gave. */
  args: string[];
  /** Of its current or last process. */
  pid: number | undefined;
  /** Of its last process to end: 128 plus the signal's number if one killed it. */
  exitCode: number | undefined;
  /** Milliseconds since 1970. */
  startedMs: number;
}

/** The app that started another. With a `url`, it is on that hub, and with a `hub`, on that of the group. */
export interface Starter {
  id: number;
  name: string;
  url?: string;
  hub?: string;
}

export const info = fieldsOf<AppInfo>("an app's entry", {
  name: isText,
  description: isText,
  maxInstances: optional(isCount),
});

export const status = fieldsOf<AppStatus>("an app's status", {
  id: isCount,
  name: isText,
  hub: isText,
  state: isState,
  earlierStates: listOf(isState),
  args: listOf(isText),
  pid: optional(isCount),
  exitCode: optional(isNumber),
  startedMs: isNumber,
});

const isStarter = (value: unknown): value is Starter => {
  const { id, name, url, hub } = Object(value);
  return isCount(id) && isText(name) && optional(isText)(url) && optional(isText)(hub);
};

export const start = fieldsOf<{
  name: string;
  args: string[];
  linked?: boolean;
  starter?: Starter;
}>('a start', {
  name: isText,
  args: listOf(isText),
  linked: optional(isFlag),
  starter: optional(isStarter),
});

export const choice = fieldsOf<{ id?: number; name?: string; all?: boolean }>('a choice of apps', {
  id: optional(isCount),
  name: optional(isText),
  all: optional(isFlag),
});

export const about = fieldsOf<{ id: number; startedMs?: number; end?: boolean; follow?: boolean }>(
  'a call about an app',
  {
    id: isCount,
    startedMs: optional(isNumber),
    end: optional(isFlag),
    follow: optional(isFlag),
  },
);

export const entry = fieldsOf<{ key: string; value?: string }>('a value', {
  key: isText,
  value: optional(isText),
});

export const self = fieldsOf<{
  id: number;
  name: string;
  /** Where other machines reach its hub. */
  url: string;
  graceMs?: number;
  starter?: Starter;
}>('an app', {
  id: isCount,
  name: isText,
  url: isText,
  graceMs: optional(isCount),
  starter: optional(isStarter),
});

/** How an attached app's last words give its exit code. */
export const exitText = (code: number): string => `its process exited with code ${code}`;
export const EXIT_PATTERN = /its process exited with code (\d+)/;
