// Why a WebSocket could not be opened, in one line.
import type { IncomingMessage } from 'node:http';
import { describe } from '../../base/errors.js';

const UNTRUSTED =
  'its certificate is not trusted. Give its authority with --ca or tls.ca, or its --fingerprint';
const NO_TLS = 'it does not speak TLS on that port. Try ws:// in place of wss://';

const CAUSES: Record<string, string> = {
  ECONNREFUSED: 'nothing listens there. Is it running, and on that port?',
  ENOTFOUND: 'the host name is not known',
  DEPTH_ZERO_SELF_SIGNED_CERT: UNTRUSTED,
  SELF_SIGNED_CERT_IN_CHAIN: UNTRUSTED,
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: UNTRUSTED,
  UNABLE_TO_GET_ISSUER_CERT: UNTRUSTED,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: UNTRUSTED,
  CERT_SIGNATURE_FAILURE: UNTRUSTED,
  CERT_HAS_EXPIRED: 'its certificate has expired',
  CERT_NOT_YET_VALID: "its certificate is not valid yet. Is this machine's clock right?",
  ERR_TLS_CERT_ALTNAME_INVALID: 'its certificate is for another host name',
};

export function socketFailure(error: NodeJS.ErrnoException, url: URL): string {
  const { code = '', message } = error;
  // A name has several addresses, and each has failed.
  if (error instanceof AggregateError)
    return [...new Set(error.errors.map((each) => socketFailure(each, url)))].join('; ');
  let cause = CAUSES[code];
  if (/wrong version number|packet length too long/.test(message)) cause = NO_TLS;
  if (code === 'ECONNRESET' && url.protocol === 'ws:') {
    cause = 'it closed the connection without an answer. If it uses TLS, try wss://';
  }
  return cause ? `${cause} (${code})` : describe(error).replace(/\s+/g, ' ').trim();
}

export function proxyFailure({ statusCode, statusMessage }: IncomingMessage, proxy: URL): string {
  const status = `the proxy answered HTTP ${statusCode} ${printablePart(statusMessage)}`;
  if (statusCode !== 407 && statusCode !== 401) return `${status}. To go round it, set NO_PROXY`;
  return proxy.username
    ? `${status}: it does not accept the user name and password`
    : `${status}. Give it a user name and password, as in http://USER:PASSWORD@${proxy.host}`;
}

export function isAirPlay({ headers }: IncomingMessage): boolean {
  return String(headers.server).startsWith('AirTunes');
}

/** The status, with the first line of the body if that is plain text, as our own refusals are. */
export async function responseFailure(response: IncomingMessage): Promise<string> {
  const { statusCode, statusMessage, headers } = response;
  const status = `it answered HTTP ${statusCode} ${printablePart(statusMessage)}`;
  if (isAirPlay(response))
    return `${status}: that is macOS's AirPlay Receiver, and no hub. Turn it off, or use another port`;
  if (headers.location) {
    return `${status}, which points to ${printablePart(headers.location.split(/[?#]/)[0])}`;
  }
  const first = headers['content-type']?.startsWith('text/plain')
    ? await response[Symbol.asyncIterator]()
        .next()
        .catch(() => undefined)
    : undefined;
  const line = printablePart(String(first?.value ?? ''));
  return line ? `${status}: ${line}` : `${status} and not with a WebSocket`;
}

function printablePart(text = ''): string {
  return /^[ -~]{0,300}/.exec(text)?.[0] ?? '';
}
