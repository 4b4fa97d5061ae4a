// One end of a duplex stream, in the plainest terms. Each entry wraps it as its own kind of stream.

import type { MuxlineError } from '../base/errors.js';
import type { Inflow, Sink } from '../session/receive/inflow.js';
import type { Outflow } from '../session/send/outflow.js';

export interface ChannelOwner {
  /** Both directions have ended. */
  complete(): void;
  /** This end gives up, with what it threw if anything. */
  abort(thrown?: unknown): void;
}

export class Channel {
  /** Set by the wrapper: the stream has failed, here or at the other end. */
  onFailure: (error: MuxlineError) => void = () => {};
  onSuccess: () => void = () => {};
  #directions = 2;
  #settled = false;
  #onSettled: ((error?: MuxlineError) => void) | undefined;
  readonly #inflow: Inflow;
  readonly #owner: ChannelOwner;

  constructor(
    inflow: Inflow,
    private readonly outflow: Outflow,
    owner: ChannelOwner,
  ) {
    this.#inflow = inflow;
    this.#owner = owner;
  }

  readInto(sink: Sink): void {
    this.#inflow.pipeTo({
      joins: sink.joins,
      write: (chunk) => this.#guard(() => sink.write(chunk)) === true,
      end: () => {
        this.#guard(() => sink.end());
        this.#directionEnded();
      },
    });
  }

  resume(): void {
    this.#inflow.resume();
  }

  /** Calls `taken` when the chunk is no longer needed and the next may be written. */
  write(chunk: Uint8Array, taken: () => void): void {
    const { outflow } = this;
    if (outflow.write(chunk)) {
      taken();
      return;
    }
    outflow.onDrain = () => {
      outflow.onDrain = undefined;
      this.#guard(taken);
    };
  }

  end(sent: () => void): void {
    this.outflow.onFinish = () => {
      this.#guard(sent);
      this.#directionEnded();
    };
    this.outflow.end();
  }

  /** Gives up unless both directions have ended. If they have, `closed` waits for the result. */
  close(thrown: unknown, closed: (error?: MuxlineError) => void): void {
    if (this.#directions > 0) this.#owner.abort(thrown);
    else if (!this.#settled) this.#onSettled = closed;
    if (!this.#onSettled) closed();
  }

  settle(error?: MuxlineError): void {
    this.#settled = true;
    this.#onSettled?.(error);
    if (error) this.onFailure(error);
    else this.onSuccess();
  }

  #directionEnded(): void {
    if (--this.#directions === 0) this.#owner.complete();
  }

  /** The wrapper runs users' listeners, and what they throw must fail this stream alone. */
  #guard<Result>(step: () => Result): Result | undefined {
    try {
      return step();
    } catch (error) {
      this.#owner.abort(error);
      return undefined;
    }
  }
}
