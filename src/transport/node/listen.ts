import type { IncomingMessage, ServerResponse } from 'node:http';
import { WebSocketServer } from 'ws';
import { invalidArgument, MuxlineError } from '../../base/errors.js';
import {
  inRange,
  MAX_HANDSHAKES,
  SERVER_LIMIT_RANGES,
  type ServerLimits,
  TIMER_RANGES,
  withDefaults,
} from '../../base/limits.js';
import { type SessionOptions, settingsFrom } from '../../session/settings.js';
import { isLoopback } from '../address.js';
import { Admission, type AdmissionOptions } from './admission.js';
import { Log, type LogOptions } from './log.js';
import { OriginPolicy } from './origin-policy.js';
import { DEFAULT_HOST, Port, type PortOptions } from './port.js';
import { type OnClient, Reception } from './reception.js';
import type { StreamDispatcher } from './stream-dispatcher.js';
import { type OnUpgrade, refuseUpgrade, routeUpgrades } from './upgrades.js';
import { WS_OPTIONS } from './ws-carriers.js';

/** What `listen` takes. */
export interface ListenOptions
  extends PortOptions,
    AdmissionOptions,
    LogOptions,
    Partial<ServerLimits>,
    Omit<SessionOptions, 'framing'> {
  /** Web pages that may connect besides the server's own, as `https://example.org`, or `*`. */
  origins?: readonly string[];
  /** Whether a session is kept for its client to resume after a cut. True by default. */
  resume?: boolean;
}

/** A server that is listening. */
export interface Server {
  /** What a client on this machine connects to. */
  readonly url: string;
  /** The one that it got. */
  readonly port: number;
  /** Its clients. One whose link is cut stays until its session ends, and gets what was sent when it is back. */
  readonly clients: ReadonlySet<StreamDispatcher>;
  /**
   * Refuses new clients, closes the others as `StreamDispatcher.close` does, and frees the port.
   * Until then, a client whose link is cut can still resume.
   */
  close(options?: { timeoutMs?: number }): Promise<void>;
}

/** Accepts clients. Until `onClient` has settled, a message with no handler yet waits. */
export async function listen(options: ListenOptions, onClient: OnClient): Promise<Server> {
  if (typeof onClient !== 'function') throw invalidArgument('listen needs an onClient function');
  return new Listener(options, onClient).open();
}

export function respond(
  response: ServerResponse,
  status: number,
  text: string,
  type = 'text/plain',
): void {
  writeHead(response, status, type).end(`${text}\n`);
}

export function writeHead(response: ServerResponse, status: number, type: string): ServerResponse {
  return response.writeHead(status, {
    'content-type': `${type}; charset=utf-8`,
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
  });
}

/** @internal A server with its parts in reach, for a hub to build on. */
export class Listener {
  readonly log: Log;
  readonly admission: Admission;
  readonly reception: Reception;
  readonly limits: ServerLimits;
  /** Gets the plain HTTP requests that the origin policy lets through. */
  onRequest: (request: IncomingMessage, response: ServerResponse) => void = (_request, response) =>
    respond(response, 426, 'This is a Muxline server. Connect with a WebSocket');
  /** Which of a shared server's plain requests go to `onRequest`. By default, none. */
  ownsRequest: ((request: IncomingMessage) => boolean) | undefined;
  /** Lets work finish that needs new messages, which a closing connection refuses. */
  beforeClosing: ((timeoutMs: number) => Promise<void>) | undefined;
  readonly #policy: OriginPolicy;
  readonly #localOnly: boolean;
  readonly #port: Port;
  readonly #closeTimeoutMs: number;
  readonly #unroutes: (() => void)[] = [];
  #closing: Promise<void> | undefined;

  constructor(
    private readonly options: ListenOptions,
    onClient: OnClient,
    /** On a shared server that asks for no token, only this machine's clients get in. */
    isHub = false,
  ) {
    const { server, host = DEFAULT_HOST, origins = [], resume = true } = options;
    const settings = settingsFrom(options);
    const limits = withDefaults(SERVER_LIMIT_RANGES, options);
    this.limits = limits;
    this.log = new Log(options);
    this.admission = new Admission(options, this.log, settings.handshakeTimeoutMs);
    this.reception = new Reception(settings, limits, resume, this.admission, this.log, onClient);
    this.#closeTimeoutMs = settings.closeTimeoutMs;
    this.#localOnly = isHub && server !== undefined && !this.admission.guarded;
    this.#policy = new OriginPolicy(
      origins,
      server ? this.#localOnly : isLoopback(host) && !this.admission.hasTokens,
    );
    const maxSockets = limits.maxConnections + MAX_HANDSHAKES;
    this.#port = new Port(options, settings.handshakeTimeoutMs, maxSockets, (request, response) => {
      const objection = this.#objection(request);
      if (objection) respond(response, 403, objection);
      else this.onRequest(request, response);
    });
  }

  get url(): string {
    return this.#port.url;
  }

  get fingerprint(): string | undefined {
    return this.#port.fingerprint;
  }

  /** Checks new tokens and a new certificate. What it returns puts them in force. */
  prepare(options: ListenOptions): () => void {
    const steps = [this.#port.prepare(options.tls), this.admission.prepare(options)];
    return () => {
      for (const step of steps) step();
    };
  }

  /** For upgrades that the origin policy lets through, until the close. */
  routeUpgrade(path: string | undefined, onUpgrade: OnUpgrade): void {
    const unroute = routeUpgrades(this.#port.server, path, (request, socket, head) => {
      const objection = this.#objection(request);
      if (objection) refuseUpgrade(socket, 403, objection);
      else onUpgrade(request, socket, head);
    });
    this.#unroutes.push(unroute);
  }

  unroute(): void {
    for (const unroute of this.#unroutes.splice(0)) unroute();
  }

  async open(): Promise<Server> {
    const port = this.#port;
    const { reception } = this;
    const sockets = new WebSocketServer({ ...WS_OPTIONS, noServer: true, clientTracking: false });
    this.routeUpgrade(this.options.path, (request, socket, head) => {
      if (reception.full) refuseUpgrade(socket, 503, 'Too many clients are connecting at once');
      else sockets.handleUpgrade(request, socket, head, (ws) => reception.receive(ws, request));
    });
    await port.open(this.ownsRequest);
    this.log.write('info', 'listening', { url: port.url });
    return {
      get url() {
        return port.url;
      },
      get port() {
        return port.number;
      },
      clients: reception.dispatchers,
      close: async ({ timeoutMs = this.#closeTimeoutMs } = {}) => {
        inRange('timeoutMs', timeoutMs, TIMER_RANGES.closeTimeoutMs);
        this.#closing ??= this.#close(timeoutMs);
        return this.#closing;
      },
    };
  }

  async #close(timeoutMs: number): Promise<void> {
    const { reception } = this;
    reception.draining = true;
    this.log.write('info', 'draining', { clients: reception.sessions.all.size, timeoutMs });
    const deadline = performance.now() + timeoutMs;
    if (this.beforeClosing) await this.beforeClosing(timeoutMs);
    const leftMs = Math.max(0, Math.round(deadline - performance.now()));
    reception.closing = true;
    const dispatchers = [...reception.dispatchers];
    const stopped = Promise.all(dispatchers.map(({ closed }) => closed)).then(() => {
      this.unroute();
      this.#port.close();
      reception.close();
      this.log.write('info', 'stopped');
    });
    await Promise.all(dispatchers.map((each) => each.close({ timeoutMs: leftMs })));
    // Otherwise only handlers are left, and one of them may be our caller.
    if (reception.sessions.all.size === 0) await stopped;
  }

  #objection(request: IncomingMessage): string | undefined {
    const { remoteAddress = DEFAULT_HOST } = request.socket;
    const objection =
      this.#localOnly && !isLoopback(remoteAddress)
        ? 'This hub has no token, so it lets in only its own machine'
        : this.#policy.objection(request);
    if (objection) {
      this.reception.refused(
        new MuxlineError('FORBIDDEN', objection),
        request.socket.remoteAddress,
      );
    }
    return objection;
  }
}
