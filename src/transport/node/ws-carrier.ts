import type { WebSocket } from 'ws';
import { linkLost, protocolError } from '../../base/errors.js';
import type { Carrier } from '../../session/carrier.js';
import { BaseCarrier } from '../base-carrier.js';
import { closeError, inMessages, NORMAL_CLOSE, OPEN } from '../websocket-rules.js';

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
