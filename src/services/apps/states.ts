// Every state of an app, and every way from one to another.

/** In the order of a run's life. */
const APP_STATES = [
  'STARTING',
  'RUNNING',
  'STOPPING',
  'KILLING',
  'PROCESSING_FAILURE',
  'SUCCESS',
  'STOPPED',
  'KILLED',
  'FAILURE',
] as const;
/** The last four are ends. */
export type AppState = (typeof APP_STATES)[number];

export type Trigger =
  /** Its starting time has passed, or it says so itself. */
  | 'ready'
  | 'stop'
  /** Asked for, or its grace has run out. */
  | 'kill'
  /** All its processes are gone, and it exited 0 or, when asked to stop, by our signal. */
  | 'exit'
  /** As `exit`, for any other end. */
  | 'crash'
  /** As `crash`, when there is an error command to run first. */
  | 'handleCrash'
  | 'restart';

const ALIVE = {
  stop: 'STOPPING',
  kill: 'KILLING',
  exit: 'SUCCESS',
  crash: 'FAILURE',
  handleCrash: 'PROCESSING_FAILURE',
  restart: 'STARTING',
} as const;

/** A trigger that a state does not list has no effect in it. */
export const TRANSITIONS: Record<AppState, Partial<Record<Trigger, AppState>>> = {
  STARTING: { ...ALIVE, ready: 'RUNNING' },
  RUNNING: ALIVE,
  STOPPING: {
    kill: 'KILLING',
    exit: 'STOPPED',
    crash: 'FAILURE',
    handleCrash: 'PROCESSING_FAILURE',
  },
  KILLING: { exit: 'KILLED', crash: 'KILLED' },
  PROCESSING_FAILURE: { crash: 'FAILURE', restart: 'STARTING' },
  SUCCESS: {},
  STOPPED: {},
  KILLED: {},
  FAILURE: {},
};

export function isState(value: unknown): value is AppState {
  return APP_STATES.includes(value as AppState);
}

export function isEnd(state: AppState): boolean {
  return Object.keys(TRANSITIONS[state]).length === 0;
}
