import { canceledBy, whenAborted } from '../../../../base/abort.js';
import { Breather } from '../../../../base/breather.js';
import { coded, type MuxlineError } from '../../../../base/errors.js';
import { MAX_REASON_LENGTH } from '../../../../base/limits.js';
import { Workload } from '../../../../base/slots.js';
import type { Conversation } from '../../../../service/conversation.js';
import { diskError } from '../disk-error.js';
import type { Failure } from './messages.js';

/** The work of one end of a transfer. What one task throws ends them all, and the conversation. */
export class Tasks {
  /** Its reason is a `MuxlineError`. */
  readonly stop = new AbortController();
  readonly signal = this.stop.signal;
  /** For a loop over lines, many of which may have arrived at once. */
  readonly breather = new Breather({ now: () => performance.now(), afterIo: setImmediate });
  readonly #workload = new Workload();
  readonly #unwatch: (() => void) | undefined;

  constructor(conversation: Conversation, outer: AbortSignal | undefined) {
    this.signal.addEventListener('abort', () => conversation.abort(this.signal.reason));
    conversation.failed.catch((error) => this.stop.abort(error));
    this.#unwatch = outer && whenAborted(outer, () => this.stop.abort(canceledBy(outer)));
  }

  start(task: () => Promise<unknown>): void {
    this.#workload.begin();
    task().then(
      () => this.#workload.end(),
      (error) => {
        this.fail(error);
        this.#workload.end();
      },
    );
  }

  fail(error: unknown): void {
    this.stop.abort(coded(error, 'CANCELED', 'The transfer stopped'));
  }

  check(): void {
    if (this.signal.aborted) throw this.signal.reason;
  }

  /** What went wrong with one entry, as the wire carries it. If it is the whole transfer's end, it throws. */
  failure(action: string, error: unknown): Failure {
    this.check();
    const { code, message } = diskError(action, error);
    return { code, message: message.slice(0, MAX_REASON_LENGTH) };
  }

  /** Resolves, or rejects, only when every task has let go of its files. */
  async over(): Promise<void> {
    await this.#workload.idle();
    this.#unwatch?.();
    if (this.signal.aborted) throw this.signal.reason as MuxlineError;
  }
}
