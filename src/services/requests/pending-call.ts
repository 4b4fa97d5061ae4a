import { canceledBy, whenAborted } from '../../base/abort.js';
import type { Clock } from '../../base/clock.js';
import { type Deferred, deferred, IdleTimer } from '../../base/deadlines.js';
import { MuxlineError } from '../../base/errors.js';
import type { SourceReader } from '../../dispatcher/streams.js';

/** One request of ours, from the call that makes it until its last reply has been read. */
export class PendingCall<Answer> {
  /** Negative until it is sent. */
  id = -1;
  /** Whether its user wants all replies, or the first. */
  many = false;
  /** Bytes that move start it afresh, so a large request or reply does not run out of time. */
  readonly timer: IdleTimer;
  over = false;
  error: MuxlineError | undefined;
  readonly answer = deferred<Answer>();
  /** The payload, until the responder asks for it. */
  body: SourceReader | undefined;
  /** What is to be let go of when the call is over. */
  #sources: SourceReader[] | undefined;
  #failed: Deferred<never> | undefined;
  readonly #unwatch: (() => void) | undefined;

  constructor(
    clock: Clock,
    readonly name: string,
    timeoutMs: number,
    signal: AbortSignal | undefined,
    /** `givenUp` is set if the hub has yet to learn of it. */
    private readonly onOver: (call: PendingCall<Answer>, givenUp?: MuxlineError) => void,
  ) {
    this.#unwatch = signal && whenAborted(signal, () => this.giveUp(canceledBy(signal)));
    this.timer = new IdleTimer(clock, timeoutMs, () =>
      this.giveUp(new MuxlineError('TIMEOUT', `No reply to "${name}" came within ${timeoutMs} ms`)),
    );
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
    this.timer.stop();
    this.timer.moved();
    if (runs && !this.over) this.timer.start();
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

  #end(error?: MuxlineError, givenUp?: MuxlineError): void {
    if (this.over) return;
    this.over = true;
    this.error = error;
    this.timer.stop();
    this.#unwatch?.();
    this.onOver(this, givenUp);
    if (error) {
      this.answer.reject(error);
      this.#failed?.reject(error);
    }
    if (this.#sources) for (const source of this.#sources) source.release(error);
  }
}
