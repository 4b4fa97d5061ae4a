// From an open WebSocket to a session, new or resumed, or else to a refusal that says why.
import { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { coded, type ErrorCode, MuxlineError } from '../../base/errors.js';
import {
  MAX_HANDSHAKES,
  MAX_PENDING_AT_CLIENT_BYTES,
  MAX_STREAMS_AT_CLIENT,
  type ServerLimits,
} from '../../base/limits.js';
import { nodePlatform } from '../../dispatcher/node/platform.js';
import type { Carrier } from '../../session/carrier.js';
import { awaitClient, type Greeted, refuse, sendHello } from '../../session/handshake.js';
import { CreditPool } from '../../session/receive/credit-pool.js';
import { Session } from '../../session/session.js';
import type { Settings } from '../../session/settings.js';
import { RESUME, type SessionPlace } from '../../wire/hello.js';
import type { Admission } from './admission.js';
import { allows, EVERYTHING, type Grant } from './grants.js';
import type { Log } from './log.js';
import { boundMetas } from './meta-budget.js';
import { PendingClient } from './pending-client.js';
import { hasFailed, SessionTable } from './session-table.js';
import { StreamDispatcher } from './stream-dispatcher.js';
import { OwnWsCarrier } from './ws-carriers.js';

/** What a server knows about a client. */
export interface Client {
  /** The HTTP request that opened its first WebSocket. */
  request: IncomingMessage;
  /** The `meta` that it gave to `connect`. It is parsed JSON from the other side: check it. */
  meta: unknown;
  /** What its token, or `authenticate`, gave it. */
  grant: Grant;
  /** Whether its scopes cover this one, and with `name`, whether the list that confines that scope has it. */
  may(scope: string, name?: string): boolean;
}

/** Sets a new client's handlers. If it throws, that client is dropped. */
export type OnClient = (dispatcher: StreamDispatcher, client: Client) => unknown;

/** @internal */
export class Reception {
  readonly sessions: SessionTable;
  readonly dispatchers = new Set<StreamDispatcher>();
  readonly refusals = new Map<ErrorCode, number>();
  /** While true, sessions may be resumed, and begun only with a token of the server's own making. */
  draining = false;
  /** Now, not even with those. */
  closing = false;
  readonly #credit: CreditPool;
  readonly #pending = new Set<PendingClient>();
  #nextNumber = 1;

  constructor(
    readonly settings: Settings,
    limits: ServerLimits,
    private readonly resumes: boolean,
    private readonly admission: Admission,
    private readonly log: Log,
    private readonly onClient: OnClient,
  ) {
    this.sessions = new SessionTable(limits);
    this.#credit = new CreditPool(limits.maxServerBufferedBytes);
  }

  get full(): boolean {
    return this.#pending.size >= MAX_HANDSHAKES;
  }

  async receive(socket: WebSocket, request: IncomingMessage): Promise<void> {
    const address = request.socket.remoteAddress;
    const carrier = new OwnWsCarrier(socket, request.socket, 'server');
    const { handshakeTimeoutMs } = this.settings;
    const pending = new PendingClient(
      carrier,
      request.socket,
      nodePlatform.clock,
      handshakeTimeoutMs,
    );
    this.#pending.add(pending);
    let greeted: Greeted | undefined;
    try {
      greeted = await awaitClient(carrier, nodePlatform, this.settings);
      const { token, meta, session: place } = greeted.hello;
      const grant = await pending.waitFor(this.admission.admit(request, token, meta));
      if (place) this.#resume(greeted, place, grant);
      else
        this.#begin(greeted, {
          request,
          meta,
          grant,
          may: (scope, name) => allows(grant, scope, name),
        });
    } catch (thrown) {
      const error = coded(thrown, 'CONNECTION_FAILED', 'The handshake failed');
      if (greeted) refuse(carrier, nodePlatform, error);
      this.refused(error, address);
    } finally {
      pending.release();
      this.#pending.delete(pending);
    }
  }

  /** A client that is not asked for a token: one in this very process, or another hub. */
  async receiveTrusted(carrier: Carrier): Promise<void> {
    const greeted = await awaitClient(carrier, nodePlatform, this.settings).catch(() => undefined);
    if (!greeted) return;
    const { meta, session: place } = greeted.hello;
    try {
      const request = new IncomingMessage(new Socket());
      if (place) this.#resume(greeted, place, EVERYTHING);
      else this.#begin(greeted, { request, meta, grant: EVERYTHING, may: () => true });
    } catch (error) {
      refuse(carrier, nodePlatform, coded(error, 'CONNECTION_FAILED', 'The handshake failed'));
    }
  }

  refused({ code, message }: MuxlineError, address: string | undefined): void {
    this.refusals.set(code, (this.refusals.get(code) ?? 0) + 1);
    this.log.write('warn', 'refused', { address, code, reason: message });
  }

  /** Turns away whoever is still in the handshake. */
  close(): void {
    for (const pending of this.#pending) pending.dismiss(shuttingDown());
  }

  #begin(greeted: Greeted, client: Client): void {
    if (this.closing || (this.draining && !this.admission.issued(client.grant)))
      throw shuttingDown();
    this.sessions.checkRoom();
    const { framing, features, limits } = greeted.hello;
    limits.maxPendingBytes = Math.min(limits.maxPendingBytes, MAX_PENDING_AT_CLIENT_BYTES);
    limits.maxOpenStreams = Math.min(limits.maxOpenStreams, MAX_STREAMS_AT_CLIENT);
    const session = new Session(nodePlatform, 'server', this.settings, this.#credit);
    const dispatcher = new StreamDispatcher(session);
    boundMetas(session);
    this.sessions.add(session);
    this.dispatchers.add(dispatcher);
    void dispatcher.closed.then(() => this.dispatchers.delete(dispatcher));
    const resumable = this.resumes && features.includes(RESUME);
    const place = resumable
      ? { key: this.sessions.makeResumable(session, client.grant), received: 0, attempt: 0 }
      : undefined;
    this.#logLifeOf(session, client);
    const lapsed = (error: MuxlineError): void => {
      // After a `closing` it joins again, with what its token allows now.
      if (error.code !== 'UNAUTHORIZED') session.close(0);
      dispatcher.destroy(error);
    };
    session.whenEnded(this.admission.watch(client.request, lapsed));
    sendHello(greeted.carrier, nodePlatform, this.settings, { framing, session: place });
    const setUp = Promise.resolve().then(() => this.onClient(dispatcher, client));
    setUp.catch((error) => dispatcher.destroy(coded(error, 'HANDLER_FAILED', 'onClient failed')));
    dispatcher.awaitHandlers(setUp);
    session.attach(greeted, resumable);
  }

  #resume(greeted: Greeted, place: SessionPlace, grant: Grant): void {
    const session = this.sessions.claim(place, grant);
    sendHello(greeted.carrier, nodePlatform, this.settings, {
      framing: greeted.hello.framing,
      session: { ...place, received: session.received },
    });
    session.resume(greeted, place.received);
  }

  #logLifeOf(session: Session, { request, meta, grant }: Client): void {
    const { log } = this;
    const client = this.#nextNumber++;
    const { name } = Object(meta);
    log.write('info', 'connected', {
      client,
      address: request.socket.remoteAddress,
      forwardedFor: request.headers['x-forwarded-for']?.toString(),
      name: typeof name === 'string' ? name : undefined,
      grant: grant.name,
    });
    session.watchers.push({
      disconnected: ({ message }) =>
        session.over || log.write('debug', 'parked', { client, reason: message }),
      resumed: () => log.write('debug', 'resumed', { client }),
    });
    void session.closed.then((error) => {
      const reason = error?.message;
      if (hasFailed(error)) log.write('warn', 'lost', { client, code: error?.code, reason });
      else log.write('info', 'left', { client, reason });
    });
  }
}

function shuttingDown(): MuxlineError {
  return new MuxlineError('CONNECTION_FAILED', 'It is shutting down');
}
