// The two ways to limit a wait: a deadline for the whole of it, and a timer that progress starts afresh.
import { canceledBy, whenAborted } from './abort.js';
import type { Clock } from './clock.js';
import { MuxlineError } from './errors.js';
import { inRange, WAIT_RANGE } from './limits.js';

/** Most waits are over before this, and never need a timer of their own. */
const SWEEP_MS = 50;

/** What ends a wait. */
export interface WaitOptions {
  /** 60 s by default, but for a wait on an app's state or result. `Infinity` waits for as long as the connection lasts. */
  timeoutMs?: number;
  /** Ends it with CANCELED. */
  signal?: AbortSignal;
}

export interface Deferred<Value> {
  promise: Promise<Value>;
  resolve(value: Value): void;
  reject(error: unknown): void;
}

/** Nobody has to await its promise. */
export function deferred<Value = void>(): Deferred<Value> {
  const made = {} as Deferred<Value>;
  made.promise = new Promise((resolve, reject) => {
    made.resolve = resolve;
    made.reject = (error) => {
      handled(made.promise);
      reject(error);
    };
  });
  return made;
}

/** For a call that sends something. Like the dispatcher's sends, it need not be awaited. */
export function handled<Result>(promise: Promise<Result>): Promise<Result> {
  promise.catch(() => {});
  return promise;
}

export function timeoutOf(timeoutMs: number | undefined): number {
  return timeoutMs === Infinity ? timeoutMs : inRange('timeoutMs', timeoutMs, WAIT_RANGE);
}

/** Settles as `work` does, or with TIMEOUT or CANCELED; then the signal that `work` got aborts. */
export async function bounded<Result>(
  clock: Pick<Clock, 'after'>,
  { timeoutMs: given, signal }: WaitOptions,
  waitedFor: string,
  work: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const timeoutMs = timeoutOf(given);
  if (signal?.aborted) throw canceledBy(signal);
  const stop = new AbortController();
  const stopped = deferred<never>();
  const giveUp = (error: MuxlineError): void => {
    stopped.reject(error);
    stop.abort(error);
  };
  const unwatch = signal && whenAborted(signal, () => giveUp(canceledBy(signal)));
  const cancelTimer = Number.isFinite(timeoutMs)
    ? clock.after(timeoutMs, () =>
        giveUp(new MuxlineError('TIMEOUT', `Waited ${timeoutMs} ms for ${waitedFor}`)),
      )
    : undefined;
  try {
    return await Promise.race([stopped.promise, work(stop.signal)]);
  } finally {
    unwatch?.();
    cancelTimer?.();
  }
}

/** Resolves when `work` has settled or the time is up. */
export function within(clock: Clock, timeoutMs: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const cancel = clock.after(timeoutMs, resolve);
    const settled = (): void => {
      cancel();
      resolve();
    };
    work.then(settled, settled);
  });
}

/** Calls `onIdle` when nothing has moved for `idleMs`. Progress costs no timer. */
export class IdleTimer {
  /** Whether it runs, though `arm` may be yet to come. */
  running = false;
  readonly #clock: Clock;
  readonly #onIdle: (timer: never) => void;
  #movedAt: number;
  #cancel: (() => void) | undefined;

  constructor(
    clock: Clock,
    readonly idleMs: number,
    /** Gets the timer, so that many can share one function. */
    onIdle: (timer: never) => void,
  ) {
    this.#clock = clock;
    this.#onIdle = onIdle;
    this.#movedAt = clock.now();
  }

  moved(): void {
    this.#movedAt = this.#clock.now();
  }

  /** The time since the last move counts. */
  start(): void {
    this.running = true;
    this.arm();
  }

  arm(): void {
    if (!this.running || this.#cancel || this.idleMs === Infinity) return;
    const leftMs = (): number => this.#movedAt + this.idleMs - this.#clock.now();
    this.#cancel = this.#clock.after(Math.max(0, leftMs()), () => {
      this.#cancel = undefined;
      if (leftMs() > 0) return this.arm();
      this.running = false;
      this.#onIdle(this as never);
    });
  }

  stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
    this.running = false;
  }
}

/** Returns a function that starts timers, and arms only those of `timers` that have lasted a while. */
export function lazyStarter(
  clock: Clock,
  timers: () => Iterable<IdleTimer>,
): (timer: IdleTimer) => void {
  let sweeping = false;
  const sweep = (): void => {
    sweeping = false;
    for (const timer of timers()) timer.arm();
  };
  return (timer) => {
    timer.running = true;
    if (timer.idleMs <= 2 * SWEEP_MS) timer.arm();
    if (!sweeping) clock.after(SWEEP_MS, sweep, true);
    sweeping = true;
  };
}
