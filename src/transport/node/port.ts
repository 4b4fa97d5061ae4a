// The HTTP server under a listener: our own, or one that the user shares with us.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { type AddressInfo, isIPv6, type Socket, type Server as TcpServer } from 'node:net';
import { type TlsOptions, Server as TlsServer } from 'node:tls';
import { describe, invalidArgument, MuxlineError } from '../../base/errors.js';
import { inRange } from '../../base/limits.js';
import { DEFAULT_PORT, pinnedName } from '../address.js';

export const DEFAULT_HOST = '127.0.0.1';

/** For a whole plain HTTP request, as is Node's default. */
const REQUEST_TIMEOUT_MS = 300_000;

/** Longer than the 60 s for which balancers keep an idle connection, so that they close it, and not we. */
const KEEP_ALIVE_MS = 75_000;

/** Where a server listens. */
export interface PortOptions {
  /** 7000 by default; 0 takes any free port. */
  port?: number;
  /** The address to bind; 127.0.0.1 by default. */
  host?: string;
  /** An HTTP or HTTPS server to share, in place of `port` and `host`. We never close it. */
  server?: Server;
  /** Serves wss. As for `tls.createServer`: at least `cert` and `key`, in PEM. */
  tls?: TlsOptions;
  /** The one path to accept WebSockets on. By default, any. */
  path?: string;
}

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'the port is in use (EADDRINUSE). Stop what holds it, or choose another',
  EACCES: 'permission is denied (EACCES). Choose a port above 1023',
  EADDRNOTAVAIL: 'this machine has no such address (EADDRNOTAVAIL)',
};

/** Resolves with the port, or says in one line why it cannot be had. */
export async function bind(
  server: TcpServer,
  port: number,
  host: string,
  backlog?: number,
): Promise<number> {
  try {
    await once(server.listen(port, host, backlog), 'listening');
  } catch (cause) {
    const why = CAUSES[(cause as NodeJS.ErrnoException).code ?? ''] ?? describe(cause);
    const hint =
      process.platform === 'darwin' && port === DEFAULT_PORT
        ? '. AirPlay Receiver uses that port'
        : '';
    throw new MuxlineError('CONNECTION_FAILED', `Cannot listen on ${host}:${port}: ${why}${hint}`, {
      cause,
    });
  }
  // Running out of descriptors fails one accept, and the server goes on.
  server.on('error', () => {});
  return (server.address() as AddressInfo).port;
}

export class Port {
  readonly server: Server;
  #lastAddress: Partial<AddressInfo> = {};
  #tls: TlsOptions | undefined;
  #unshare: (() => void) | undefined;
  /** The HTTP server's own list leaves out those in a TLS handshake. */
  readonly #sockets = new Set<Socket>();

  constructor(
    private readonly options: PortOptions,
    handshakeTimeoutMs: number,
    maxSockets: number,
    private readonly onRequest: RequestListener,
  ) {
    const { server, port, host, tls, path } = options;
    if (server && (port !== undefined || host !== undefined || tls !== undefined)) {
      throw invalidArgument('Give either a server, or a port, host and tls');
    }
    if (typeof server === 'function')
      throw invalidArgument('server must be an HTTP server, as from http.createServer(app)');
    if (path !== undefined && !path.startsWith('/')) {
      throw invalidArgument(`path must start with a slash, as in "/${path}"`);
    }
    this.#tls = tls;
    this.server = server ?? ownServer(tls, handshakeTimeoutMs).on('request', onRequest);
    if (server) return;
    this.server.maxConnections = maxSockets;
    const sockets = this.#sockets;
    function forget(this: Socket): void {
      sockets.delete(this);
    }
    this.server.on(
      'connection',
      (socket) => sockets.has(socket) || sockets.add(socket.on('close', forget)),
    );
  }

  /** Zero while a shared server does not listen on a port. */
  get number(): number {
    return this.#address().port ?? 0;
  }

  get url(): string {
    const { address = DEFAULT_HOST } = this.#address();
    const reachable = address === '0.0.0.0' || address === '::' ? DEFAULT_HOST : address;
    const host = isIPv6(reachable) ? `[${reachable}]` : reachable;
    const scheme = this.server instanceof TlsServer ? 'wss' : 'ws';
    return `${scheme}://${host}:${this.number}${this.options.path ?? ''}`;
  }

  /** On a shared server, the requests that we `own` reach none of its listeners. */
  async open(own?: (request: IncomingMessage) => boolean): Promise<void> {
    if (this.options.server) {
      if (own) this.#unshare = intercept(this.server, own, this.onRequest);
      return;
    }
    const { host = DEFAULT_HOST } = this.options;
    await bind(this.server, inRange('port', this.options.port, [DEFAULT_PORT, 0, 65535]), host);
  }

  /** Checks a certificate. What it returns serves that to new connections, and cannot fail. */
  prepare(tls: TlsOptions | undefined): () => void {
    const { server } = this;
    const earlier = this.#tls;
    if (!tls !== !earlier) throw invalidArgument('Turning TLS on or off takes a restart');
    if (!tls || !earlier || !(server instanceof TlsServer)) return () => {};
    ownServer(tls, 1);
    return () => {
      const old = fingerprintOf(earlier);
      if (old && old !== fingerprintOf(tls)) server.addContext(pinnedName(old), earlier);
      server.setSecureContext(tls);
      this.#tls = tls;
    };
  }

  /** Of the certificate that it serves now. */
  get fingerprint(): string | undefined {
    return fingerprintOf(this.#tls);
  }

  /** Frees the port, and drops whoever is still on it. */
  close(): void {
    this.#address();
    this.#unshare?.();
    if (this.options.server) return;
    this.server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Still known after the server has closed. */
  #address(): Partial<AddressInfo> {
    this.#lastAddress = (this.server.address() as AddressInfo | null) ?? this.#lastAddress;
    return this.#lastAddress;
  }
}

function fingerprintOf(tls: TlsOptions | undefined): string | undefined {
  const [cert] = [tls?.cert].flat();
  return cert ? new X509Certificate(cert).fingerprint256 : undefined;
}

/** Listeners cannot keep an event from each other, and the user may add one later. So this stands before them all. */
function intercept(
  server: Server,
  own: (request: IncomingMessage) => boolean,
  onRequest: RequestListener,
): () => void {
  const emit = server.emit as (event: string, ...args: unknown[]) => boolean;
  let active = true;
  const ours = (event: string, ...args: unknown[]): boolean => {
    const [request, response] = args as Parameters<RequestListener>;
    if (!active || event !== 'request' || !own(request)) return emit.call(server, event, ...args);
    onRequest(request, response);
    return true;
  };
  server.emit = ours;
  return () => {
    active = false;
    if (server.emit === ours) server.emit = emit;
  };
}

/** A client gets `timeoutMs` for the TLS handshake, and as long again for its request's headers. */
function ownServer(tls: TlsOptions | undefined, timeoutMs: number): Server {
  const http = {
    keepAliveTimeout: KEEP_ALIVE_MS,
    headersTimeout: timeoutMs,
    requestTimeout: Math.max(timeoutMs, REQUEST_TIMEOUT_MS),
    connectionsCheckingInterval: Math.ceil(timeoutMs / 4),
  };
  if (!tls) return createServer(http);
  if (!(tls.cert && tls.key) && !tls.pfx && !tls.SNICallback) {
    throw invalidArgument('TLS needs both a certificate and its key');
  }
  try {
    return createSecureServer({ ...http, handshakeTimeout: timeoutMs, ...tls });
  } catch (error) {
    const mismatch = (error as NodeJS.ErrnoException).code === 'ERR_OSSL_X509_KEY_VALUES_MISMATCH';
    throw invalidArgument(
      mismatch
        ? 'The TLS key does not belong to the certificate'
        : `The TLS certificate or key cannot be used (${describe(error)}). Give their text in PEM`,
    );
  }
}
