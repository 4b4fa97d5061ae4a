// The HTTP server under a listener: our own, or one that the user shares with us.
import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import { describe, invalidArgument, MuxlineError } from '../../wire/errors.js';
import { inRange } from '../../wire/limits.js';
import { DEFAULT_PORT } from '../address.js';

export const DEFAULT_HOST = '127.0.0.1';

export interface PortOptions {
  /** 7000 by default; 0 takes any free port. */
  port?: number;
  /** The address to bind; 127.0.0.1 by default. */
  host?: string;
  /** An HTTP or HTTPS server to share, in place of `port` and `host`. We never close it. */
  server?: Server;
  /** The one path to accept WebSockets on. By default, any. */
  path?: string;
}

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'the port is in use (EADDRINUSE). Stop what holds it, or choose another',
  EACCES: 'permission is denied (EACCES). Choose a port above 1023',
  EADDRNOTAVAIL: 'this machine has no such address (EADDRNOTAVAIL)',
};

export class Port {
  readonly server: Server;
  #lastAddress: Partial<AddressInfo> = {};

  constructor(
    private readonly options: PortOptions,
    onRequest: RequestListener,
  ) {
    const { server, port, host, path } = options;
    if (server && (port !== undefined || host !== undefined)) {
      throw invalidArgument('Give either a server, or a port and host');
    }
    if (path !== undefined && !path.startsWith('/')) {
      throw invalidArgument(`path must start with a slash, as in "/${path}"`);
    }
    this.server = server ?? createServer(onRequest);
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

  async open(): Promise<void> {
    if (this.options.server) return;
    const { host = DEFAULT_HOST } = this.options;
    const port = inRange('port', this.options.port, [DEFAULT_PORT, 0, 65535]);
    try {
      await once(this.server.listen(port, host), 'listening');
    } catch (cause) {
      const why = CAUSES[(cause as NodeJS.ErrnoException).code ?? ''] ?? describe(cause);
      throw new MuxlineError('CONNECTION_FAILED', `Cannot listen on ${host}:${port}: ${why}`, {
        cause,
      });
    }
    // Running out of descriptors fails one accept, and the server goes on.
    this.server.on('error', () => {});
  }

  /** Frees the port at once. WebSockets stay open. */
  close(): void {
    this.#address();
    if (this.options.server) return;
    this.server.close();
    this.server.closeAllConnections();
  }

  /** Still known after the server has closed. */
  #address(): Partial<AddressInfo> {
    this.#lastAddress = (this.server.address() as AddressInfo | null) ?? this.#lastAddress;
    return this.#lastAddress;
  }
}
