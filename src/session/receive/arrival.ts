import type { MuxlineError } from '../../base/errors.js';
import type { StreamKind } from '../../wire/frames.js';
import type { Outflow } from '../send/outflow.js';
import type { Inflow } from './inflow.js';

export interface Results {
  report(arrival: Arrival, error?: MuxlineError): void;
}

/** A message of the other side's, from its first frame until we report its one result. */
export class Arrival {
  /** A small message's whole payload: a view of the read that it came in. */
  payload: Uint8Array | undefined;
  inflow: Inflow | undefined;
  /** The way back of a duplex stream. */
  outflow: Outflow | undefined;
  /** What a small message takes of `maxPendingBytes`. */
  pendingBytes = 0;
  settled = false;
  /** Its result may wait a moment for other traffic. */
  unhurried = false;
  /** Why it did not finish, from the moment that is known. */
  error: MuxlineError | undefined;
  /** A callback has it. That cannot be taken back, so a cancel leaves the result to the callback. */
  inCallback = false;
  /** User code that is still running for it, and that the result must wait for. */
  #holds = 0;
  #reported = false;
  #cleanups: (() => void)[] | undefined;
  #controller: AbortController | undefined;
  readonly #results: Results;

  constructor(
    results: Results,
    readonly id: number,
    readonly name: string,
    readonly meta: unknown,
    readonly kind: StreamKind | 'small',
    readonly size: number | undefined,
  ) {
    this.#results = results;
  }

  /** Made on first use: one for every message would cost more than the message. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.error) this.#controller.abort(this.error);
    }
    return this.#controller.signal;
  }

  /** Runs `cleanup` when the message is over. By then `error` says which it was. */
  whenSettled(cleanup: () => void): void {
    this.#cleanups ??= [];
    this.#cleanups.push(cleanup);
  }

  /**
   * Keeps the message's share of the limits taken until `work` settles, even if it is canceled
   * before. Otherwise a peer could start any amount of work by opening and cancelling.
   */
  holdFor(work: Promise<unknown>): void {
    const release = (): void => {
      this.#holds--;
      this.#report();
    };
    this.#holds++;
    work.then(release, release);
  }

  /** The session has ended, so no result can wait for anything. */
  abandon(error: MuxlineError): void {
    this.#holds = 0;
    this.fail(error);
    this.#report();
    this.#controller?.abort(error);
  }

  finish(): void {
    if (this.settled) return;
    this.settled = true;
    this.payload = undefined;
    this.inflow?.close();
    this.outflow?.close();
    this.#report();
    if (this.#cleanups) for (const cleanup of this.#cleanups) cleanup();
    if (this.error) this.#controller?.abort(this.error);
  }

  fail(error: MuxlineError): void {
    if (this.#reported) return;
    this.error ??= error;
    this.finish();
  }

  cancel(error: MuxlineError): void {
    this.error ??= error;
    if (this.inCallback || this.settled) this.#controller?.abort(this.error);
    else this.finish();
  }

  #report(): void {
    if (this.#reported || !this.settled || this.#holds > 0) return;
    this.#reported = true;
    this.#results.report(this, this.error);
  }
}
