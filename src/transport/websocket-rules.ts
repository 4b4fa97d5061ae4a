// What holds for every WebSocket, whoever implements it.
import { invalidArgument, linkLost, MuxlineError } from '../base/errors.js';
import { MAX_WEBSOCKET_MESSAGE_BYTES } from '../base/limits.js';

export const NORMAL_CLOSE = 1000;
export const OPEN = 1;

/** Calls `send` for each WebSocket message that `bytes` takes. */
export function inMessages(
  bytes: Uint8Array,
  send: (piece: Uint8Array, last: boolean) => void,
): void {
  let rest = bytes;
  while (rest.length > MAX_WEBSOCKET_MESSAGE_BYTES) {
    send(rest.subarray(0, MAX_WEBSOCKET_MESSAGE_BYTES), false);
    rest = rest.subarray(MAX_WEBSOCKET_MESSAGE_BYTES);
  }
  send(rest, true);
}

export function closeError(code: number): MuxlineError {
  if (code !== 1002 && code !== 1009) return linkLost(`the WebSocket closed with code ${code}`);
  const what = code === 1009 ? 'too large. Lower chunkSize' : 'malformed';
  return new MuxlineError('PROTOCOL_ERROR', `The other side found a WebSocket message ${what}`);
}

/** For a WebSocket that the user brings. */
export function checkOpen<Socket>(socket: Socket): Socket {
  const { send, readyState } = Object(socket);
  if (typeof send !== 'function') {
    throw invalidArgument('A carrier must be a WebSocket or, in Node, a Duplex stream');
  }
  if (readyState === 0) {
    throw invalidArgument("The WebSocket is still connecting. Wait for its 'open' event");
  }
  return socket;
}
