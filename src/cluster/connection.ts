// The hub's one connection to NATS. Core NATS delivers at most once, and in order from one publisher.
import {
  AuthorizationError,
  ConnectionError,
  type ConnectionOptions,
  connect,
  credsAuthenticator,
  InvalidArgumentError,
  type NatsConnection,
  nkeyAuthenticator,
} from '@nats-io/transport-node';
import { NodeTransport } from '@nats-io/transport-node/lib/node_transport.js';
import type { Clock } from '../base/clock.js';
import { within } from '../base/deadlines.js';
import { describe, invalidArgument, MuxlineError } from '../base/errors.js';
import type { Log } from '../transport/node/log.js';
import type { NatsSettings } from './options.js';

const RETRY_MS = 250;
const CONNECT_TIMEOUT_MS = 3000;
/** The least time between the client's own pings, of which two may go unanswered. */
const SHORTEST_PING_MS = 500;
const FLUSH_MS = 1000;

// The client's 3.3 releases leave the socket open when they give up on a server that has not greeted
// them. One would pile up for each try at a server that hangs, and keep the process alive.
const { close } = NodeTransport.prototype;
NodeTransport.prototype.close = function (this: NodeTransport, error) {
  if (!this.connected) {
    this.done = true;
    this.socket?.destroy();
  }
  return close.call(this, error);
};

// Given an IP address, the client tells Node of no host, and a certificate is then checked against "localhost".
const { startTLS } = NodeTransport.prototype;
NodeTransport.prototype.startTLS = function (this: NodeTransport) {
  const tls = { ...this.options.tls, host: this.socket.remoteAddress };
  this.options = { ...this.options, tls };
  return startTLS.call(this);
};

/** What OpenSSL and Node call a certificate or a handshake that will not do. */
const TLS_CODE = /^ERR_(TLS|SSL|OSSL)_|CERT|^UNABLE_TO_|^INVALID_(CA|PURPOSE)$|^EPROTO$/;

/** The client has no code for settings that do not suit the server, but a class of error. */
function isTlsFailure(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  if (error instanceof InvalidArgumentError || TLS_CODE.test(Object(error).code ?? '')) return true;
  if (error instanceof ConnectionError && /^server does not support '?tls/.test(error.message))
    return true;
  return isTlsFailure(error.cause);
}

export interface ConnectionListener {
  /** By subject, without the prefix. */
  readonly subjects: Record<string, (bytes: Uint8Array) => void>;
  up(): void;
  down(): void;
}

export class Connection {
  /** Undefined while all is well. */
  trouble: string | undefined = 'NATS has not been reached yet';
  readonly #options: ConnectionOptions;
  #nats: NatsConnection | undefined;
  #cancelRetry: (() => void) | undefined;
  #closed = false;
  #logged: string | undefined;

  constructor(
    private readonly settings: NatsSettings,
    name: string,
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly listener: ConnectionListener,
  ) {
    const { servers, login, tls, credentials, heartbeatMs } = settings;
    for (const secret of [login.pass, login.token]) if (secret) log.conceal(secret);
    this.#options = {
      servers,
      ...login,
      ...(tls !== undefined && { tls: tls || null }),
      ...(credentials !== undefined && { authenticator: authenticatorOf(credentials) }),
      name: `muxline ${name}`,
      noEcho: true,
      noAsyncTraces: true,
      timeout: CONNECT_TIMEOUT_MS,
      pingInterval: Math.max(heartbeatMs, SHORTEST_PING_MS),
      maxReconnectAttempts: -1,
      reconnectTimeWait: RETRY_MS,
      reconnectJitterTLS: RETRY_MS,
      ignoreAuthErrorAbort: true,
    };
  }

  /** The server's own bound on a message. */
  get maxPayload(): number {
    return this.#nats?.info?.max_payload ?? Infinity;
  }

  /** Rejects if a server answers and the settings do not suit it. One that is absent is waited for. */
  async open(): Promise<void> {
    const error = await this.#try();
    if (error instanceof AuthorizationError)
      throw new MuxlineError('UNAUTHORIZED', `NATS does not accept the login: ${error.message}`);
    if (isTlsFailure(error))
      throw new MuxlineError('CONNECTION_FAILED', `Cannot use TLS with NATS: ${describe(error)}`);
  }

  /** While NATS is down, the message is dropped here, and nothing piles up. */
  publish(subject: string, bytes: Uint8Array): void {
    if (this.trouble) return;
    try {
      this.#nats?.publish(`${this.settings.prefix}.${subject}`, bytes);
    } catch {
      // It has closed, and we are about to be told. To its receiver this is a gap like any other.
    }
  }

  async close(): Promise<void> {
    const nats = this.#nats;
    this.#closed = true;
    this.#cancelRetry?.();
    if (nats && !this.trouble) await within(this.clock, FLUSH_MS, nats.flush());
    await nats?.close();
  }

  async #try(): Promise<unknown> {
    try {
      const nats = await connect(this.#options);
      this.#nats = nats;
      if (this.#closed) return await nats.close();
      for (const [subject, take] of Object.entries(this.listener.subjects)) {
        nats.subscribe(`${this.settings.prefix}.${subject}`, {
          callback: (error, message) => (error ? undefined : take(message.data)),
        });
      }
      void this.#follow(nats);
      this.#up(nats.getServer());
      return undefined;
    } catch (error) {
      this.#retry(describe(error));
      return error;
    }
  }

  /** The client reconnects and subscribes again by itself. If it ever gives up, a new one is made. */
  async #follow(nats: NatsConnection): Promise<void> {
    for await (const status of nats.status()) {
      if (status.type === 'disconnect') this.#down(`the connection to ${status.server} was lost`);
      else if (status.type === 'reconnect') this.#up(status.server);
      else if (status.type !== 'error') continue;
      else if (!/permission/i.test(status.error.message)) this.#warn(status.error.message);
      else {
        this.#down(`${status.error.message}. Allow ${this.settings.prefix}.> both ways`);
        break;
      }
    }
    await nats.close();
    if (!this.#closed) this.#retry(undefined);
  }

  #retry(why: string | undefined): void {
    if (this.#closed) return;
    if (why || !this.trouble) this.#down(why ?? 'the connection was closed');
    // A server that has turned us away would only fill its own log and ours.
    const pauseMs = why ? RETRY_MS : this.settings.resumeWindowMs;
    this.#cancelRetry = this.clock.after(pauseMs, () => void this.#try());
  }

  #up(server: string): void {
    this.trouble = this.#logged = undefined;
    this.log.write('info', 'nats connected', { server });
    this.listener.up();
  }

  #down(why: string): void {
    this.trouble = 'NATS is unreachable';
    this.#warn(why);
    this.listener.down();
  }

  #warn(reason: string): void {
    if (reason !== this.#logged) this.log.write('warn', 'nats failed', { reason });
    this.#logged = reason;
  }
}

/** Editors and consoles change the spaces around a seed and a JWT, but not those themselves. */
function authenticatorOf(credentials: string): ConnectionOptions['authenticator'] {
  const seed = /\bSU[A-Z2-7]{56}\b/.exec(credentials)?.[0];
  const jwt = /\beyJ[\w-]+\.[\w-]+\.[\w-]+/.exec(credentials)?.[0];
  if (!seed)
    throw invalidArgument("The NATS credentials hold no user's seed, which starts with SU");
  const block = (text: string): string => `-----BEGIN-----\n${text}\n-----END-----\n`;
  const authenticator = jwt
    ? credsAuthenticator(Buffer.from(block(jwt) + block(seed)))
    : nkeyAuthenticator(Buffer.from(seed));
  try {
    authenticator('');
  } catch (error) {
    throw invalidArgument(`The seed in the NATS credentials is damaged: ${describe(error)}`);
  }
  return authenticator;
}
