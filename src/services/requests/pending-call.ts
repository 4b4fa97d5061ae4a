import { canceledBy, whenAborted } from '../../base/abort.js';
import type { Clock } from '../../base/clock.js';
import { type Deferred, deferred } from '../../base/deadlines.js';
import { MuxlineError } from '../../base/errors.js';
import type { SourceReader } from '../../dispatcher/streams.js';

/** One request of ours, from the call that makes it until its last reply has been read. */
export class PendingCall<Answer> {
  /** Negative until it is sent. */
  id = -1;
  /** Whether its user wants all replies, or the first. */
  many = false;
  /** True until its timer has been set or has become needless. */
  untimed = true;
  over = false;
  error: MuxlineError | undefined;
  readonly answer = deferred<Answer>();
  /** The payload, until the responder asks for it. */
  body: SourceReader | undefined;
  /** What is to be let go of when the call is over. */
  #sources: SourceReader[] | undefined;
  #failed: Deferred<never> | undefined;
  #cancelTimer: (() => void) | undefined;
  #movedAt: number;
  readonly #unwatch: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    readonly name: string,
    private readonly timeoutMs: number,
    signal: AbortSignal | undefined,
    /** `givenUp` is set if the hub has yet to learn of it. */
    private readonly onOver: (call: PendingCall<Answer>, givenUp?: MuxlineError) => void,
  ) {
    this.#unwatch = signal && whenAborted(signal, () => this.giveUp(canceledBy(signal)));
    this.#movedAt = clock.now();
  }

  get failed(): Promise<never> {
    this.#failed ??= deferred();
    if (this.error) this.#failed.reject(this.error);
    return this.#failed.promise;
  }

  hold(source: SourceReader): SourceReader {
    this.#sources ??= [];
    this.#sources.push(source);
    return source;
  }

  /** Starts the timeout afresh, or stops it. */
  waiting(runs: boolean): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.untimed = true;
    this.moved();
    if (runs) this.setTimer();
    this.untimed = false;
  }

  /** The time that has passed already counts. */
  setTimer(): void {
    if (this.untimed && !this.over && Number.isFinite(this.timeoutMs))
      this.#arm(Math.max(0, this.#leftMs));
    this.untimed = false;
  }

  get #leftMs(): number {
    return this.#movedAt + this.timeoutMs - this.clock.now();
  }

  /** Bytes have moved, so a large request or reply does not run out of time. */
  moved(): void {
    this.#movedAt = this.clock.now();
  }

  finish(): void {
    this.#end();
  }

  /** The hub has ended it. */
  fail(error: MuxlineError): void {
    this.#end(error);
  }

  giveUp(error: MuxlineError): void {
    this.#end(error, error);
  }

  #arm(delayMs: number): void {
    this.#cancelTimer = this.clock.after(delayMs, () => {
      const leftMs = this.#leftMs;
      if (leftMs > 0) return this.#arm(leftMs);
      const why = `No reply to "${this.name}" came within ${this.timeoutMs} ms`;
      this.giveUp(new MuxlineError('TIMEOUT', why));
    });
  }

  #end(error?: MuxlineError, givenUp?: MuxlineError): void {
    if (this.over) return;
    this.over = true;
    this.error = error;
    this.#cancelTimer?.();
    this.#unwatch?.();
    this.onOver(this, givenUp);
    if (error) {
      this.answer.reject(error);
      this.#failed?.reject(error);
    }
    if (this.#sources) for (const source of this.#sources) source.release(error);
  }
}
