// The ways in which services wait.
import { canceledBy, whenAborted } from '../dispatcher/abort.js';
import type { Clock } from '../session/clock.js';
import { MuxlineError } from '../wire/errors.js';
import { inRange, WAIT_RANGE } from '../wire/limits.js';

/** The longest that a loop over ready promises may keep the event loop from its input. */
const BREATH_MS = 4;
/** Reading the clock costs a tenth of a step that does little. */
const STEPS_PER_LOOK = 8;

/** What ends a wait. */
export interface WaitOptions {
  /** 60 s by default. `Infinity` waits for as long as the connection lasts. */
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

/** Like a send, a service's call need not be awaited. */
export function handled<Result>(promise: Promise<Result>): Promise<Result> {
  promise.catch(() => {});
  return promise;
}

export function timeoutOf(timeoutMs: number | undefined): number {
  return timeoutMs === Number.POSITIVE_INFINITY
    ? timeoutMs
    : inRange('timeoutMs', timeoutMs, WAIT_RANGE);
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

/** Counts work under way, for whoever must wait until there is none. */
export class Workload {
  size = 0;
  #idle: Deferred<void> | undefined;

  begin(): void {
    this.size++;
  }

  end(): void {
    if (--this.size > 0) return;
    this.#idle?.resolve();
    this.#idle = undefined;
  }

  /** Work that follows on at once from the last counts as part of it. */
  async idle(): Promise<void> {
    while (this.size > 0) {
      this.#idle ??= deferred();
      await this.#idle.promise;
    }
  }
}

/** A user's loop that never has to wait would starve the socket, and with it the heartbeat. */
export class Breather {
  #breathedAt = 0;
  #steps = 0;

  constructor(private readonly clock: Clock) {}

  /** The event loop has just had a turn. */
  breathed(): void {
    this.#breathedAt = this.clock.now();
  }

  /** Something to await, if it is time for a turn. */
  pause(): Promise<void> | undefined {
    if (++this.#steps % STEPS_PER_LOOK !== 0) return undefined;
    if (this.clock.now() - this.#breathedAt < BREATH_MS) return undefined;
    return new Promise((resolve) =>
      this.clock.afterIo(() => {
        this.breathed();
        resolve();
      }),
    );
  }
}
