import type { MuxlineError } from '../base/errors.js';
import type { Carrier, CarrierListener } from '../session/carrier.js';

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
