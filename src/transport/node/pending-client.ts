import type { Socket } from 'node:net';
import type { Clock } from '../../base/clock.js';
import { deferred, within } from '../../base/deadlines.js';
import { MuxlineError } from '../../base/errors.js';
import { MAX_EARLY_BYTES } from '../../base/limits.js';
import type { Carrier } from '../../session/carrier.js';

/** A client that is not yet admitted, with bounds on the time and the bytes that it can take. */
export class PendingClient {
  readonly #deadline: number;
  #bytes = 0;
  #interrupt: ((error: MuxlineError) => void) | undefined;

  constructor(
    private readonly carrier: Carrier,
    private readonly socket: Socket,
    private readonly clock: Clock,
    private readonly timeoutMs: number,
  ) {
    this.#deadline = clock.now() + timeoutMs;
    socket.on('data', this.#count);
  }

  /** Rejects if the time runs out first, or if the client is gone by then. */
  async waitFor<Verdict>(verdict: Promise<Verdict>): Promise<Verdict> {
    const { clock, timeoutMs } = this;
    const { promise, resolve, reject } = deferred<Verdict>();
    this.#interrupt = reject;
    verdict.then(resolve, reject);
    await within(clock, Math.max(0, this.#deadline - clock.now()), promise);
    reject(failed(`It could not check who you are within ${timeoutMs} ms`));
    const result = await promise;
    if (!this.socket.writable) throw failed('The client left before it was admitted');
    return result;
  }

  dismiss(error: MuxlineError): void {
    this.#interrupt?.(error);
    this.carrier.destroy();
  }

  release(): void {
    this.socket.off('data', this.#count);
  }

  /** The carrier does not see all that is read, such as control frames. */
  readonly #count = ({ length }: Buffer): void => {
    this.#bytes += length;
    if (this.#bytes > MAX_EARLY_BYTES) this.carrier.destroy();
  };
}

function failed(why: string): MuxlineError {
  return new MuxlineError('CONNECTION_FAILED', why);
}
