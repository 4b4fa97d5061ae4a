import type { Clock } from '../base/clock.js';
import type { MuxlineError } from '../base/errors.js';

export interface CarrierListener {
  /** The listener may keep the bytes. */
  data(bytes: Uint8Array): void;
  /** Called once. There is no error if the carrier simply ended. */
  closed(error?: MuxlineError): void;
}

/** Moves bytes in order, in both directions. No method throws. */
export interface Carrier {
  /** False if written bytes may be read later still, as when they pass to a reader in-process. */
  readonly releasesBytes: boolean;
  /** True if `written` may be called only when the other side next sends something. */
  readonly reportsWritesLate?: boolean;
  /** Replaces the listener. If the carrier has closed already, the new one is told so, later. */
  listen(listener: CarrierListener): void;
  /**
   * Calls `written` when the bytes have left our buffers, or never will. Given `headroom`, it may
   * use that many bytes in front of them, and may alter them if it returns the way to restore them.
   */
  write(bytes: Uint8Array, written: () => void, headroom?: number): (() => void) | undefined;
  /** Closes after what was written. */
  end(): void;
  destroy(): void;
}

const LINGER_MS = 1000;

/** Closes an open carrier after its last bytes, or by force if the other side does not follow. */
export function endCarrier(carrier: Carrier, clock: Clock, closed?: () => void): void {
  const cancel = clock.after(LINGER_MS, () => carrier.destroy());
  carrier.listen({
    data: () => {},
    closed: () => {
      cancel();
      closed?.();
    },
  });
  carrier.end();
}

/** Keeps the listener's side of the carrier contract: `closed` comes once, and nothing after it. */
export abstract class BaseCarrier implements Carrier {
  abstract readonly releasesBytes: boolean;
  #listener: CarrierListener | undefined;
  #ending: { error: MuxlineError | undefined } | undefined;

  abstract write(bytes: Uint8Array, written: () => void): ReturnType<Carrier['write']>;
  abstract end(): void;
  abstract destroy(): void;

  listen(listener: CarrierListener): void {
    const ending = this.#ending;
    if (ending) queueMicrotask(() => listener.closed(ending.error));
    else this.#listener = listener;
  }

  protected received(bytes: Uint8Array): void {
    this.#listener?.data(bytes);
  }

  protected closed(error?: MuxlineError): void {
    if (this.#ending) return;
    const listener = this.#listener;
    this.#ending = { error };
    this.#listener = undefined;
    listener?.closed(error);
  }
}
