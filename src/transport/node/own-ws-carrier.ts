import { Buffer } from 'node:buffer';
import type { Socket } from 'node:net';
import * as ws from 'ws';
import type { Role } from '../../session/settings.js';
import { MAX_WEBSOCKET_MESSAGE_BYTES } from '../../wire/limits.js';
import { inMessages, OPEN } from '../websocket-rules.js';
import { WsCarrier } from './ws-carrier.js';

/** For the sockets that we make, on either side. */
export const WS_OPTIONS = {
  // Compression would delay control messages behind bulk, and most large files are packed already.
  perMessageDeflate: false,
  maxPayload: MAX_WEBSOCKET_MESSAGE_BYTES,
  autoPong: false,
} as const;

interface FrameOptions {
  fin: boolean;
  opcode: number;
  mask: boolean;
  readOnly: boolean;
  rsv1: boolean;
}

/** `ws` exports this, and its type declarations leave it out. */
const { Sender } = ws as unknown as {
  Sender: { frame(data: Uint8Array, options: FrameOptions): Buffer[] };
};

/** Up to this size, joining a header to its data is cheaper than writing the two. */
const JOINED_BYTES = 2048;
/** RFC 6455: two bytes, a 64-bit length and a mask. */
const LONGEST_HEADER = 14;

/**
 * A WebSocket that we opened or accepted ourselves. `ws` frames what we send, but we write it to
 * the socket: its own `send` must not touch the caller's bytes, and so masks into a new buffer.
 * Without compression `ws` queues nothing, so its control frames and ours stay in order.
 */
export class OwnWsCarrier extends WsCarrier {
  override readonly releasesBytes = true;
  readonly #options: FrameOptions;

  constructor(
    socket: ws.WebSocket,
    private readonly tcp: Socket,
    role: Role,
  ) {
    super(socket);
    this.#options = { fin: true, opcode: 2, mask: role === 'client', readOnly: false, rsv1: false };
    answerPings(socket);
  }

  override write(bytes: Uint8Array, written: () => void, headroom = 0): void {
    const { tcp } = this;
    if (this.socket.readyState !== OPEN) {
      queueMicrotask(written);
    } else if (bytes.length <= JOINED_BYTES) {
      tcp.write(Buffer.concat(Sender.frame(bytes, this.#options)), written);
    } else if (headroom >= LONGEST_HEADER && bytes.length <= MAX_WEBSOCKET_MESSAGE_BYTES) {
      const [header] = Sender.frame(bytes, this.#options) as [Buffer];
      const whole = Buffer.from(
        bytes.buffer,
        bytes.byteOffset - header.length,
        header.length + bytes.length,
      );
      whole.set(header);
      tcp.write(whole, written);
    } else {
      tcp.cork();
      inMessages(bytes, (piece, last) => {
        const [header, data] = Sender.frame(piece, this.#options) as [Buffer, Buffer];
        tcp.write(header);
        tcp.write(data, last ? written : undefined);
      });
      tcp.uncork();
    }
  }
}

/** One at a time, so that a peer who pings and never reads cannot pile up pongs. */
function answerPings(socket: ws.WebSocket): void {
  let answering = false;
  socket.on('ping', (data) => {
    if (answering) return;
    answering = true;
    socket.pong(data, undefined, () => {
      answering = false;
    });
  });
}
