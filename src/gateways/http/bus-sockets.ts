// The bus over a plain WebSocket: one JSON text a message, both ways.
import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { type WebSocket, WebSocketServer } from 'ws';
import { coded, MuxlineError } from '../../base/errors.js';
import { MAX_BROADCAST_BYTES } from '../../base/limits.js';
import { Account } from '../../service/account.js';
import type { Settings } from '../../session/settings.js';
import { allows, demand, type Grant } from '../../transport/node/grants.js';
import { answerPings } from '../../transport/node/ws-carriers.js';
import type { GatewayHost } from '../host.js';
import { Backlog } from '../host.js';

/** A browser can set no header, but it can offer these two as subprotocols. */
const PROTOCOL = 'muxline.bus';
const TOKEN_PROTOCOL = /(?:^|,)\s*muxline\.token\.([\w-]+)/;
const [GOING_AWAY, BAD_DATA, NOT_ALLOWED, TRY_LATER] = [1001, 1007, 1008, 1013];
const LONGEST_REASON_BYTES = 120;
const LINGER_MS = 1000;
/** A probe waits behind what the client has yet to read, so it gets longer than a session's does. */
const SILENT_BEATS = 12;

export function tokenInProtocols({ headers }: IncomingMessage): string | undefined {
  const encoded = TOKEN_PROTOCOL.exec(headers['sec-websocket-protocol'] ?? '')?.[1];
  return encoded && Buffer.from(encoded, 'base64url').toString();
}

export class BusSockets {
  readonly #server: WebSocketServer;
  readonly #sockets = new Set<WebSocket>();
  /** What these still send is not taken. */
  readonly #ended = new WeakSet<WebSocket>();
  #closed = false;

  constructor(
    private readonly hub: GatewayHost,
    private readonly settings: Settings,
    private readonly maxConnections: number,
  ) {
    this.#server = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      autoPong: false,
      maxPayload: Math.max(1, Math.min(settings.limits.maxMessageBytes, MAX_BROADCAST_BYTES)),
      handleProtocols: (offered) => offered.has(PROTOCOL) && PROTOCOL,
    });
  }

  /** Throws if the client is not let in. */
  accept(request: IncomingMessage, socket: Duplex, head: Buffer, grant: Grant): void {
    if (!allows(grant, 'bus:send')) demand(grant, 'bus:read');
    if (this.#closed || this.#sockets.size >= this.maxConnections) {
      throw new MuxlineError(
        'CONNECTION_FAILED',
        this.#closed
          ? 'The hub is shutting down'
          : 'The hub has all the clients that maxConnections allows',
      );
    }
    this.#server.handleUpgrade(request, socket, head, (ws) => this.#serve(ws, request, grant));
  }

  close(): Promise<unknown> {
    this.#closed = true;
    return Promise.all(
      [...this.#sockets].map((ws) => this.#end(ws, GOING_AWAY, 'The hub is shutting down')),
    );
  }

  #serve(ws: WebSocket, request: IncomingMessage, grant: Grant): void {
    const { bus, platform } = this.hub;
    const from = { id: randomUUID(), name: grant.name, hub: this.hub.hubs.name };
    const backlog = new Backlog();
    const account = new Account(platform.clock);
    const tap = (json: Buffer): void => {
      if (ws.readyState !== ws.OPEN) return;
      if (backlog.full) void this.#end(ws, TRY_LATER, 'Too many messages went unread');
      else ws.send(json, { binary: false }, backlog.add(json.length));
    };
    let unsettled = 0;
    const take = async (bytes: Buffer): Promise<void> => {
      if (this.#ended.has(ws)) return;
      try {
        unsettled++;
        ws.pause();
        demand(grant, 'bus:send');
        await account.inTurn(() => bus.accept(bytes, from, account));
      } catch (thrown) {
        const { code, message } = coded(thrown, 'INVALID_ARGUMENT', 'The message was not taken');
        void this.#end(ws, code === 'FORBIDDEN' ? NOT_ALLOWED : BAD_DATA, message);
      } finally {
        if (--unsettled === 0) ws.resume();
      }
    };
    let silentBeats = 0;
    const beat = (): void => {
      silentBeats = unsettled > 0 ? 0 : silentBeats + 1;
      cancelBeat = platform.clock.after(this.settings.heartbeatMs, beat);
      if (silentBeats > SILENT_BEATS) ws.terminate();
      else if (silentBeats % 2 === 1) ws.ping();
    };
    let cancelBeat = platform.clock.after(this.settings.heartbeatMs, beat);
    const unwatch = this.hub.listener.admission.watch(
      request,
      ({ message }) => void this.#end(ws, NOT_ALLOWED, message),
    );
    request.socket.on('data', () => {
      silentBeats = 0;
    });
    this.#sockets.add(ws);
    const gap = ({ message }: MuxlineError): void => void this.#end(ws, TRY_LATER, message);
    if (allows(grant, 'bus:read')) {
      bus.taps.add(tap);
      bus.onGap.add(gap);
    }
    answerPings(ws);
    ws.on('message', take)
      .on('error', () => {})
      .on('close', () => {
        cancelBeat();
        unwatch();
        bus.taps.delete(tap);
        bus.onGap.delete(gap);
        this.#sockets.delete(ws);
      });
  }

  /** Closing is the one way to tell a client something that is not a message. */
  #end(ws: WebSocket, code: number, reason: string): Promise<void> {
    const cancel = this.hub.platform.clock.after(LINGER_MS, () => ws.terminate());
    if (code === NOT_ALLOWED) this.#ended.add(ws);
    ws.close(code, reason.replace(/[^ -~]/g, '?').slice(0, LONGEST_REASON_BYTES));
    return new Promise((resolve) => ws.once('close', () => resolve(cancel())));
  }
}
