// What holds for every WebSocket, whoever implements it.
import { connectionLost } from '../session/link.js';
import { MuxlineError } from '../wire/errors.js';
import { MAX_WEBSOCKET_MESSAGE_BYTES } from '../wire/limits.js';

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
  if (code !== 1002 && code !== 1009)
    return connectionLost(`the WebSocket closed with code ${code}`);
  const what = code === 1009 ? 'too large' : 'malformed';
  return new MuxlineError('PROTOCOL_ERROR', `The other side found a WebSocket message ${what}`);
}
