import { Buffer } from 'node:buffer';
import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { linkLost, protocolError } from '../../base/errors.js';
import { MAX_WEBSOCKET_MESSAGE_BYTES } from '../../base/limits.js';
import { TimeSlice } from '../../base/time-slice.js';
import { nodePlatform } from '../../dispatcher/node/platform.js';
import { BaseCarrier, type Carrier } from '../../session/carrier.js';
import type { Role } from '../../session/settings.js';
import { closeError, inMessages, NORMAL_CLOSE, OPEN } from '../websocket-rules.js';
import { applyMask, MASK_BYTES } from './masking.js';
import { frameInPlace, isCloseCode, LONGEST_HEADER, WebSocketReader } from './websocket-frames.js';

/** A WebSocket of the `ws` package. */
export class WsCarrier extends BaseCarrier {
  /** Its socket may be any stream, whose reader in this process gets the very bytes written. */
  readonly releasesBytes: boolean = false;

  constructor(protected readonly socket: WebSocket) {
    super();
    socket.binaryType = 'nodebuffer';
    socket.on('message', (data: Buffer) => this.received(data));
    socket.on('error', (error: NodeJS.ErrnoException) => {
      const malformed = error.code?.startsWith('WS_ERR_');
      this.closed(malformed ? protocolError(error.message) : linkLost(error.message, error));
    });
    socket.on('close', (code) => this.closed(closeError(code)));
    if (socket.readyState > OPEN) this.closed();
  }

  write(bytes: Uint8Array, written: () => void): ReturnType<Carrier['write']> {
    inMessages(bytes, (piece, last) => this.socket.send(piece, last ? written : undefined));
    return undefined;
  }

  end(): void {
    this.socket.close(NORMAL_CLOSE);
  }

  destroy(): void {
    this.socket.terminate();
  }
}

/** For the sockets that we make, on either side. */
export const WS_OPTIONS = {
  // Compression would delay control messages behind bulk, and most large files are packed already.
  perMessageDeflate: false,
  maxPayload: MAX_WEBSOCKET_MESSAGE_BYTES,
  autoPong: false,
} as const;

/**
 * A WebSocket that we opened or accepted ourselves, in the very tick that it opened. `ws` has done the
 * handshake, and sends the control frames. We write and read the data, which `ws` would copy each way.
 * Without compression `ws` queues nothing, so its frames and ours stay in order.
 */
export class OwnWsCarrier extends WsCarrier {
  override readonly releasesBytes = true;

  constructor(
    socket: WebSocket,
    private readonly tcp: Socket,
    private readonly role: Role,
  ) {
    super(socket);
    const ping = answerPings(socket);
    // That `ws` reads by one 'data' listener is not documented. If it is not so, it keeps reading.
    if (tcp.listenerCount('data') === 1 && tcp.listenerCount('readable') === 0)
      this.#takeOverReading(ping);
  }

  override write(bytes: Uint8Array, written: () => void, headroom = 0): (() => void) | undefined {
    if (this.socket.readyState !== OPEN) {
      queueMicrotask(written);
    } else if (headroom >= LONGEST_HEADER && bytes.length <= MAX_WEBSOCKET_MESSAGE_BYTES) {
      const { buffer, byteOffset, length } = bytes;
      const whole = Buffer.from(buffer, byteOffset - LONGEST_HEADER, LONGEST_HEADER + length);
      this.#send(whole, written);
      if (this.role === 'client')
        return () => applyMask(bytes, whole.subarray(LONGEST_HEADER - MASK_BYTES), 0);
    } else {
      inMessages(bytes, (piece, last) => {
        const whole = Buffer.allocUnsafe(LONGEST_HEADER + piece.length);
        whole.set(piece, LONGEST_HEADER);
        this.#send(whole, last ? written : undefined);
      });
    }
    return undefined;
  }

  #send(whole: Buffer, written: (() => void) | undefined): void {
    this.tcp.write(whole.subarray(frameInPlace(whole, LONGEST_HEADER, this.role)), written);
  }

  #takeOverReading(ping: (payload: Uint8Array) => void): void {
    const { socket, tcp } = this;
    const hangUp = (code: number): void => {
      socket.close(isCloseCode(code) ? code : undefined);
      tcp.end();
    };
    const reader = new WebSocketReader(this.role, {
      data: (bytes) => this.received(bytes),
      ping,
      close: (code) => {
        // `ws` has not seen it, and would report a connection that broke off.
        socket.prependListener('close', () => this.closed(closeError(code)));
        hangUp(code);
      },
      broken: (code, why) => {
        hangUp(code);
        this.closed(protocolError(why));
      },
    });
    // Node reads up to 2 MiB of a socket in one turn, and a client can fill that with frames that are costly.
    const slice = this.role === 'server' && new TimeSlice(nodePlatform.clock, () => tcp.resume());
    tcp.removeAllListeners('data').on('data', (chunk) => {
      if (!slice) return reader.push(chunk);
      slice.run(() => reader.push(chunk));
      if (slice.spent) tcp.pause();
    });
    // At the end `ws` reads what is left in the socket's buffer, which may start within a frame.
    tcp.prependListener('close', () => void tcp.read());
  }
}

/**
 * One pong at a time, so that a peer who pings and never reads cannot pile them up. Of the pings that
 * come meanwhile, the last is answered (RFC 6455, 5.5.3). Returns what hears of a ping.
 */
export function answerPings(socket: WebSocket): (payload: Uint8Array) => void {
  let answering = false;
  let latest: Uint8Array | undefined;
  const ping = (payload: Uint8Array): void => {
    latest = answering ? payload : undefined;
    if (answering) return;
    answering = true;
    socket.pong(payload, undefined, () => {
      answering = false;
      if (latest) ping(latest);
    });
  };
  socket.on('ping', ping);
  return ping;
}
