import { Buffer } from 'node:buffer';
import dns from 'node:dns';
import { existsSync, readFileSync } from 'node:fs';
import { type Agent, type ClientRequest, validateHeaderName, validateHeaderValue } from 'node:http';
import { connect, type LookupFunction, type Socket, type TcpNetConnectOpts } from 'node:net';
import {
  type ConnectionOptions,
  checkServerIdentity,
  rootCertificates,
  type TLSSocket,
} from 'node:tls';
import { type ClientOptions, WebSocket } from 'ws';
import { coded, type ErrorCode, invalidArgument, MuxlineError } from '../../base/errors.js';
import type { Carrier } from '../../session/carrier.js';
import { printable } from '../address.js';
import { isAirPlay, proxyFailure, responseFailure, socketFailure } from './dial-failure.js';
import { proxyFor } from './proxy.js';
import { OwnWsCarrier, WS_OPTIONS } from './ws-carriers.js';

/** How a client in Node reaches its server. */
export interface DialOptions {
  /** Added to the HTTP request that opens the WebSocket. */
  headers?: Record<string, string>;
  /** As for `tls.connect`: `ca` for a private authority, `cert` and `key` for the client's own. */
  tls?: Omit<ConnectionOptions, 'host' | 'port' | 'path' | 'socket'> & {
    /** Trusts the one certificate with this SHA-256 fingerprint, whoever signed it and for whatever name. */
    fingerprint?: string;
  };
  /** As `http://user:password@host:port`, or false for none. By default the environment decides. */
  proxy?: string | URL | false;
}

/** Node gives up each of a name's addresses but the last after 250 ms, which is less than some links' round trip. */
const EACH_ADDRESS = { autoSelectFamilyAttemptTimeout: 2000, lookup: ownHubFirst };

/** A hub listens on 127.0.0.1, and on a Mac, AirPlay has the same port of ::1. */
function ownHubFirst(...[host, options, found]: Parameters<LookupFunction>): void {
  dns.lookup(host, options, (error, address, family) => {
    if (host === 'localhost' && Array.isArray(address)) address.sort((a, b) => a.family - b.family);
    found(error, address, family);
  });
}

const CODE_OF_STATUS: Record<number, ErrorCode> = { 401: 'UNAUTHORIZED', 403: 'FORBIDDEN' };

export function routeTo(url: URL, options: DialOptions): string {
  const proxy = proxyFor(url, options.proxy);
  return printable(url) + (proxy ? ` through the proxy ${printable(proxy)}` : '');
}

/** `opened` gets the carrier in the very tick that it opens, so that no message is missed. */
export async function dial<Result>(
  url: URL,
  { headers, tls, proxy: proxyOption }: DialOptions,
  signal: AbortSignal,
  opened: (carrier: Carrier) => Promise<Result>,
): Promise<Result> {
  const proxy = proxyFor(url, proxyOption);
  const plain = url.protocol === 'ws:';
  if (plain && tls && proxy?.protocol !== 'https:') {
    throw invalidArgument(`TLS settings were given, but ${printable(url)} has no TLS. Use wss://`);
  }
  checkHeaders(headers);
  const options = { ...EACH_ADDRESS, ...tls, ...WS_OPTIONS, headers } as ClientOptions;
  const pinned = tls?.fingerprint?.replaceAll(':', '').toUpperCase();
  if (pinned !== undefined) options.rejectUnauthorized = false;
  let proxyStatus: number | undefined;
  if (proxy) {
    // The tunnel forgets the target's host if that is an IP address, and Node would check another.
    const host = tls?.servername || url.hostname.replace(/^\[|\]$/g, '');
    const check = tls?.checkServerIdentity ?? checkServerIdentity;
    (options as ConnectionOptions).checkServerIdentity = (_host, cert) => check(host, cert);
    options.agent = (await tunnelThrough(proxy, tls, signal)).on(
      'proxyConnect',
      (answer, request) => {
        proxyStatus = answer.statusCode;
        if (proxyStatus === 200 && !plain) holdHandshake(request);
      },
    );
  } else if (plain) {
    options.createConnection = connectWithLargeReads as typeof connect;
  }
  signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    if (pinned !== undefined && !plain) {
      // Nothing is sent until the certificate has been seen.
      options.finishRequest = (request) =>
        request.once('socket', (tcp) =>
          tcp.once('secureConnect', () => {
            const shown = (tcp as TLSSocket)
              .getPeerCertificate()
              .fingerprint256?.replaceAll(':', '');
            if (shown === pinned) request.end();
            else
              fail(
                'CONNECTION_FAILED',
                'its certificate does not have the fingerprint that was given',
              );
          }),
        );
    }
    const socket = new WebSocket(url, options);
    const route = routeTo(url, { proxy: proxy ?? false });
    const fail = (code: ErrorCode, why: string, cause?: unknown): void => {
      reject(new MuxlineError(code, `Cannot connect to ${route}: ${why}`, { cause }));
      socket.terminate();
    };
    const onError = (error: Error): void => {
      const atProxy = proxy && proxyStatus === undefined;
      const why = socketFailure(error, atProxy ? proxy : url);
      fail('CONNECTION_FAILED', atProxy ? `at the proxy, ${why}` : why, error);
    };
    signal.addEventListener('abort', () => socket.terminate());
    socket.on('error', onError);
    socket.once('unexpected-response', (_request, response) => {
      if (proxy && proxyStatus !== 200)
        return fail('CONNECTION_FAILED', proxyFailure(response, proxy));
      const code =
        (!isAirPlay(response) && CODE_OF_STATUS[response.statusCode ?? 0]) || 'CONNECTION_FAILED';
      void responseFailure(response).then((why) => fail(code, why));
    });
    socket.once('upgrade', (response) => {
      socket.once('open', () => {
        socket.off('error', onError);
        resolve(opened(new OwnWsCarrier(socket, response.socket, 'client')));
      });
    });
  });
}

function checkHeaders(headers: DialOptions['headers'] = {}): void {
  try {
    for (const [name, value] of Object.entries(headers)) {
      validateHeaderName(name);
      validateHeaderValue(name, value);
    }
  } catch (error) {
    throw coded(error, 'INVALID_ARGUMENT', 'A header cannot be sent');
  }
}

async function tunnelThrough(
  proxy: URL,
  tls: DialOptions['tls'],
  signal: AbortSignal,
): Promise<Agent> {
  const { HttpsProxyAgent } = await import('https-proxy-agent');
  const ca =
    tls?.ca && proxy.protocol === 'https:' ? [...usualAuthorities(), tls.ca].flat() : undefined;
  return new HttpsProxyAgent<string>(proxy, { ...EACH_ADDRESS, ca, signal });
}

/**
 * Node 24 drops a socket on which bytes wait when a request gets it, and in a tunnel that is open already, the hub's
 * side of the TLS handshake can be that quick. So the tunnel counts as connecting until the request has it.
 */
function holdHandshake(request: ClientRequest): void {
  request.once('proxy', ({ socket }: { socket: Socket }) => {
    Object.assign(socket, { connecting: true });
    request.once('socket', () => Object.assign(socket, { connecting: false }).emit('connect'));
  });
}

/** Those that a `ca` replaces. A hub's private authority says nothing about who signed the proxy's certificate. */
function usualAuthorities(): string[] {
  const extra = process.env.NODE_EXTRA_CA_CERTS;
  return [
    ...rootCertificates,
    ...(extra && existsSync(extra) ? [readFileSync(extra, 'utf8')] : []),
  ];
}

/** Four default chunks: a chunk that lies in a larger block would be copied out of it. */
const BLOCK_BYTES = 256 * 1024;
const SMALLEST_READ = 16 * 1024;

/**
 * A socket that reads up to a block at a time. Node reads 64 KiB, so nearly every full chunk would
 * take two system calls and be copied together again. Only sockets that we open have this choice.
 */
function connectWithLargeReads({ host, port }: TcpNetConnectOpts): Socket {
  let free = Buffer.alloc(0);
  let wanted = 2 * SMALLEST_READ;
  const socket: Socket = connect({
    ...EACH_ADDRESS,
    host,
    port,
    onread: {
      buffer: () => {
        if (free.length < SMALLEST_READ) free = Buffer.allocUnsafeSlow(wanted);
        return free;
      },
      callback: (size) => {
        const bytes = free.subarray(0, size);
        // A connection that carries little never gets a large block.
        if (size >= SMALLEST_READ) wanted = BLOCK_BYTES;
        free = free.subarray(size);
        return socket.push(bytes);
      },
    },
  });
  return socket;
}
