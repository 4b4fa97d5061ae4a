import type { Clock } from '../base/clock.js';
import { Fifo } from '../base/queues.js';
import { BaseCarrier } from '../session/carrier.js';
import { closeError, inMessages, NORMAL_CLOSE, OPEN } from './websocket-rules.js';

/** The part of the standard WebSocket that we use. */
export interface StandardSocket {
  /** It must be open. */
  readonly readyState: number;
  /** May always be 0. */
  readonly bufferedAmount: number;
  /** Set to `'arraybuffer'`. */
  binaryType: string;
  /** Gets binary messages alone. */
  send(data: Uint8Array<ArrayBuffer>): void;
  /** Called when the dispatcher closes. */
  close(code?: number): void;
  /** For `'message'`, `'close'` and `'error'`. */
  // biome-ignore lint/suspicious/noExplicitAny: each implementation has its own event types
  addEventListener(type: string, listener: (event: any) => void): void;
}

/** A WebSocket with the browser's interface. */
export class StandardSocketCarrier extends BaseCarrier {
  readonly releasesBytes = true;
  readonly reportsWritesLate = true;
  /** The socket reports no writes, so they are inferred from `bufferedAmount`. */
  readonly #unwritten = new Fifo<{ end: number; written: () => void }>();
  #sent = 0;

  constructor(
    private readonly socket: StandardSocket,
    clock: Clock,
  ) {
    super();
    socket.binaryType = 'arraybuffer';
    socket.addEventListener('message', ({ data }) => {
      // Looked at when acknowledgements come, and not on a timer, which a background tab slows.
      this.#reportWritten();
      this.received(
        typeof data === 'string' ? new TextEncoder().encode(data) : new Uint8Array(data),
      );
    });
    socket.addEventListener('error', () => {});
    socket.addEventListener('close', ({ code }) => this.closed(closeError(code)));
    if (socket.readyState > OPEN) clock.afterTick(() => this.closed());
  }

  write(bytes: Uint8Array, written: () => void): undefined {
    if (this.socket.readyState === OPEN) {
      inMessages(bytes, (piece) => this.socket.send(piece as Uint8Array<ArrayBuffer>));
    }
    this.#sent += bytes.length;
    this.#unwritten.push({ end: this.#sent, written });
  }

  end(): void {
    this.socket.close(NORMAL_CLOSE);
  }

  /** The standard has no way to abort, so the socket is left to close in its own time. */
  destroy(): void {
    this.end();
    this.closed();
  }

  #reportWritten(): void {
    const gone = this.#sent - this.socket.bufferedAmount;
    const unwritten = this.#unwritten;
    while (unwritten.first && unwritten.first.end <= gone) unwritten.shift()?.written();
  }
}
