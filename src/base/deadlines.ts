// The ways in which services wait.
import { canceledBy, whenAborted } from './abort.js';
import type { Clock } from './clock.js';
import { MuxlineError } from './errors.js';
import { inRange, WAIT_RANGE } from './limits.js';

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
  clock: Clock,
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
