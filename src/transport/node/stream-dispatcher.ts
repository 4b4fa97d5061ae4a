import { Socket } from 'node:net';
import type { Duplex, Writable } from 'node:stream';
import type { WebSocket } from 'ws';
import { describe, linkLost } from '../../base/errors.js';
import { Dispatcher } from '../../dispatcher/dispatcher.js';
import { nodePlatform } from '../../dispatcher/node/platform.js';
import type { Carrier } from '../../session/carrier.js';
import { BaseCarrier } from '../../session/carrier.js';
import { Session } from '../../session/session.js';
import { type DispatcherOptions, sessionOver } from '../own-carrier.js';
import { type StandardSocket, StandardSocketCarrier } from '../standard-socket-carrier.js';
import { checkOpen } from '../websocket-rules.js';
import { WsCarrier } from './ws-carriers.js';

/** An open WebSocket: of the `ws` package, or any with the standard interface. */
export type AnyWebSocket = Pick<StandardSocket, 'readyState' | 'send' | 'close'>;

/** Named streams over one connection. `connect` and `listen` make these for you. */
export class StreamDispatcher extends Dispatcher<Duplex, Writable> {
  /** Of its first session, which on a server is the only one. */
  readonly #first: { size: number } | undefined;

  /** Takes over an open WebSocket or any Duplex, and closes it when the dispatcher closes. */
  constructor(carrier: AnyWebSocket | Duplex, options: DispatcherOptions);
  /** @internal */
  constructor(session: Session);
  constructor(given: AnyWebSocket | Duplex | Session, options?: DispatcherOptions) {
    super(
      given instanceof Session
        ? given
        : sessionOver(nodePlatform, () => carrierOf(given), options as DispatcherOptions),
      nodePlatform,
    );
    if (given instanceof Session) this.#first = given.outbox;
  }

  /** @internal On a server: our messages that are queued or have no result yet. */
  get unsettled(): number {
    return this.#first?.size ?? 0;
  }
}

function carrierOf(given: AnyWebSocket | Duplex): Carrier {
  const shape = Object(given);
  if (typeof shape.pipe === 'function' && typeof shape.write === 'function') {
    return new DuplexCarrier(given as Duplex);
  }
  checkOpen(given);
  return typeof shape.terminate === 'function'
    ? new WsCarrier(given as WebSocket)
    : new StandardSocketCarrier(given as StandardSocket, nodePlatform.clock);
}

/** Any Node Duplex of bytes. */
class DuplexCarrier extends BaseCarrier {
  readonly releasesBytes: boolean;

  constructor(private readonly stream: Duplex) {
    super();
    this.releasesBytes = stream instanceof Socket;
    // We batch frames ourselves, and Nagle's algorithm would only delay them.
    if (stream instanceof Socket) stream.setNoDelay(true);
    stream.on('data', (chunk: Uint8Array) => this.received(chunk));
    stream.on('error', (error) => this.closed(linkLost(describe(error), error)));
    stream.on('end', () => {
      this.closed();
      this.destroy();
    });
    stream.on('close', () => this.closed());
    stream.resume();
    if (stream.destroyed) this.closed();
  }

  write(bytes: Uint8Array, written: () => void): undefined {
    try {
      this.stream.write(bytes, written);
    } catch (error) {
      this.stream.destroy(error as Error);
    }
  }

  end(): void {
    this.stream.end();
  }

  destroy(): void {
    this.stream.destroy();
    this.closed();
  }
}
