import { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { connectionLost } from '../../session/link.js';
import { protocolError } from '../../wire/errors.js';
import { MAX_WEBSOCKET_MESSAGE_BYTES } from '../../wire/limits.js';
import { BaseCarrier } from '../base-carrier.js';
import { closeError, inMessages, NORMAL_CLOSE, OPEN } from '../websocket-rules.js';

/** For the sockets that we make, on either side. */
export const WS_OPTIONS = {
  // Compression would delay control messages behind bulk, and most large files are packed already.
  perMessageDeflate: false,
  maxPayload: MAX_WEBSOCKET_MESSAGE_BYTES,
  autoPong: false,
} as const;

/** Answers pings one at a time, so that a peer who never reads cannot pile up pongs. */
export function answerPings(socket: WebSocket): void {
  let answering = false;
  socket.on('ping', (data) => {
    if (answering) return;
    answering = true;
    socket.pong(data, undefined, () => {
      answering = false;
    });
  });
}

/** A WebSocket of the `ws` package. */
export class WsCarrier extends BaseCarrier {
  readonly releasesBytes: boolean;

  constructor(private readonly socket: WebSocket) {
    super();
    // Over any other stream, a reader in this process may get the very bytes that we wrote.
    this.releasesBytes = (socket as { _socket?: unknown })._socket instanceof Socket;
    socket.binaryType = 'nodebuffer';
    socket.on('message', (data: Buffer) => this.received(data));
    socket.on('error', (error: NodeJS.ErrnoException) => {
      const malformed = error.code?.startsWith('WS_ERR_');
      this.closed(malformed ? protocolError(error.message) : connectionLost(error.message, error));
    });
    socket.on('close', (code) => this.closed(closeError(code)));
    if (socket.readyState > OPEN) this.closed();
  }

  write(bytes: Uint8Array, written: () => void): void {
    inMessages(bytes, (piece, last) => this.socket.send(piece, last ? written : undefined));
  }

  end(): void {
    this.socket.close(NORMAL_CLOSE);
  }

  destroy(): void {
    this.socket.terminate();
  }
}
