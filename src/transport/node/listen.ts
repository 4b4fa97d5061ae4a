import type { IncomingMessage } from 'node:http';
import { type WebSocket, WebSocketServer } from 'ws';
import { nodePlatform } from '../../dispatcher/node/platform.js';
import type { Carrier } from '../../session/carrier.js';
import { CreditPool } from '../../session/credit-pool.js';
import { awaitClient, sendHello } from '../../session/handshake.js';
import { Session } from '../../session/session.js';
import { type SessionOptions, settingsFrom } from '../../session/settings.js';
import { coded, invalidArgument } from '../../wire/errors.js';
import { DEFAULT_SERVER_BUFFERED_BYTES, inRange, TIMER_RANGES } from '../../wire/limits.js';
import { isLoopback } from '../address.js';
import { OriginPolicy } from './origin-policy.js';
import { OwnWsCarrier, WS_OPTIONS } from './own-ws-carrier.js';
import { DEFAULT_HOST, Port, type PortOptions } from './port.js';
import { StreamDispatcher } from './stream-dispatcher.js';
import { refuseUpgrade, routeUpgrades } from './upgrades.js';

export interface ListenOptions extends PortOptions, Omit<SessionOptions, 'framing'> {
  /** Web pages that may connect besides the server's own, as `https://example.org`, or `*`. */
  origins?: readonly string[];
  /** Credit that all connections share beyond their streams' floors; 512 MiB by default. */
  maxServerBufferedBytes?: number;
}

/** What a server knows about a client. */
export interface Client {
  /** The HTTP request that opened its WebSocket. */
  request: IncomingMessage;
  /** The `meta` that it gave to `connect`. It is parsed JSON from the other side: check it. */
  meta: unknown;
}

export type OnClient = (dispatcher: StreamDispatcher, client: Client) => unknown;

export interface Server {
  readonly url: string;
  readonly port: number;
  /** Stops listening, and closes each client as `StreamDispatcher.close` does. */
  close(options?: { timeoutMs?: number }): Promise<void>;
}

/** Accepts clients. Until `onClient` has settled, a message with no handler yet waits. */
export async function listen(options: ListenOptions, onClient: OnClient): Promise<Server> {
  if (typeof onClient !== 'function') throw invalidArgument('listen needs an onClient function');
  const settings = settingsFrom(options);
  const credit = new CreditPool(
    inRange('maxServerBufferedBytes', options.maxServerBufferedBytes, [
      DEFAULT_SERVER_BUFFERED_BYTES,
      0,
    ]),
  );
  const localOnly = !options.server && isLoopback(options.host ?? DEFAULT_HOST);
  const policy = new OriginPolicy(options.origins ?? [], localOnly);
  const greeting = new Set<Carrier>();
  const clients = new Set<StreamDispatcher>();
  let closing: Promise<void> | undefined;

  const admit = async (socket: WebSocket, request: IncomingMessage): Promise<void> => {
    const carrier = new OwnWsCarrier(socket, request.socket, 'server');
    greeting.add(carrier);
    const greeted = await awaitClient(carrier, nodePlatform, settings).catch(() => undefined);
    greeting.delete(carrier);
    if (!greeted || closing) return;
    const session = new Session(nodePlatform, 'server', settings, credit);
    const dispatcher = new StreamDispatcher(session);
    clients.add(dispatcher);
    void dispatcher.closed.then(() => clients.delete(dispatcher));
    sendHello(carrier, nodePlatform, settings, { framing: greeted.hello.framing });
    const setUp = Promise.resolve().then(() =>
      onClient(dispatcher, { request, meta: greeted.hello.meta }),
    );
    setUp.catch((error) => dispatcher.destroy(coded(error, 'HANDLER_FAILED', 'onClient failed')));
    dispatcher.awaitHandlers(setUp);
    session.attach(greeted);
  };

  const port = new Port(options, (request, response) => {
    const objection = policy.objection(request);
    response.writeHead(objection ? 403 : 426, { 'content-type': 'text/plain; charset=utf-8' });
    response.end(`${objection ?? 'This is a Muxline server. Connect with a WebSocket'}\n`);
  });
  const sockets = new WebSocketServer({ ...WS_OPTIONS, noServer: true, clientTracking: false });
  const unroute = routeUpgrades(port.server, options.path, (request, socket, head) => {
    const objection = policy.objection(request);
    if (objection) refuseUpgrade(socket, 403, objection);
    else sockets.handleUpgrade(request, socket, head, admit);
  });
  await port.open();

  const close = async (closeOptions?: { timeoutMs?: number }): Promise<void> => {
    unroute();
    port.close();
    for (const carrier of greeting) carrier.destroy();
    await Promise.all([...clients].map((client) => client.close(closeOptions)));
  };
  return {
    get url() {
      return port.url;
    },
    get port() {
      return port.number;
    },
    close: async (closeOptions) => {
      inRange('timeoutMs', closeOptions?.timeoutMs, TIMER_RANGES.closeTimeoutMs);
      closing ??= close(closeOptions);
      return closing;
    },
  };
}
