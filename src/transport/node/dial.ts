// Opens a WebSocket, and says in one line why if it cannot.
import type { IncomingMessage } from 'node:http';
import type { connect } from 'node:net';
import { WebSocket } from 'ws';
import type { Carrier } from '../../session/carrier.js';
import { describe, type ErrorCode, MuxlineError } from '../../wire/errors.js';
import { printable } from '../address.js';
import { connectWithLargeReads } from './large-reads.js';
import { OwnWsCarrier, WS_OPTIONS } from './own-ws-carrier.js';

export interface DialOptions {
  /** Added to the HTTP request that opens the WebSocket. */
  headers?: Record<string, string>;
}

const CODE_OF_STATUS: Record<number, ErrorCode> = { 401: 'UNAUTHORIZED', 403: 'FORBIDDEN' };

const CAUSES: Record<string, string> = {
  ECONNREFUSED: 'nothing listens there (ECONNREFUSED). Is the server running, and on that port?',
  ENOTFOUND: 'the host name is not known (ENOTFOUND)',
};

/** `opened` gets the carrier in the very tick that it opens, so that no message is missed. */
export function dial<Result>(
  url: URL,
  { headers }: DialOptions,
  signal: AbortSignal,
  opened: (carrier: Carrier) => Promise<Result>,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const plain = url.protocol === 'ws:' && {
      createConnection: connectWithLargeReads as typeof connect,
    };
    const socket = new WebSocket(url, { ...WS_OPTIONS, ...plain, headers });
    const fail = (code: ErrorCode, why: string, cause?: unknown): void => {
      reject(new MuxlineError(code, `Cannot connect to ${printable(url)}: ${why}`, { cause }));
      socket.terminate();
    };
    const onError = (error: NodeJS.ErrnoException): void =>
      fail('CONNECTION_FAILED', CAUSES[error.code ?? ''] ?? describe(error), error);
    signal.addEventListener('abort', () => socket.terminate());
    socket.on('error', onError);
    socket.once('unexpected-response', (_request, response) => {
      const status = response.statusCode ?? 0;
      void reasonIn(response).then((why) =>
        fail(CODE_OF_STATUS[status] ?? 'CONNECTION_FAILED', why),
      );
    });
    socket.once('upgrade', (response) => {
      socket.once('open', () => {
        socket.off('error', onError);
        resolve(opened(new OwnWsCarrier(socket, response.socket, 'client')));
      });
    });
  });
}

/** The status, with the first line of the body if that is plain text, as our own refusals are. */
async function reasonIn(response: IncomingMessage): Promise<string> {
  const status = `it answered HTTP ${response.statusCode} ${response.statusMessage}`;
  const plain = response.headers['content-type']?.startsWith('text/plain');
  const first = plain
    ? await response[Symbol.asyncIterator]()
        .next()
        .catch(() => undefined)
    : undefined;
  const line = /^[ -~]{1,300}/.exec(String(first?.value ?? ''))?.[0];
  return line ? `${status}: ${line}` : `${status} and not with a WebSocket`;
}
