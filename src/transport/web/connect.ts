import { Dispatcher } from '../../dispatcher/dispatcher.js';
import type { WebDuplex } from '../../dispatcher/web/channel-pair.js';
import { webPlatform } from '../../dispatcher/web/platform.js';
import { Session } from '../../session/session.js';
import { printable, webSocketUrl } from '../address.js';
import { type Address, type ClientOptions, type ClientPlatform, connectWith } from '../client.js';
import { type DispatcherOptions, sessionOver } from '../own-carrier.js';
import { type StandardSocket, StandardSocketCarrier } from '../standard-socket-carrier.js';
import { checkOpen } from '../websocket-rules.js';

/** Named streams over one connection. `connect` makes one for you. */
export class StreamDispatcher extends Dispatcher<WebDuplex, WritableStream<Uint8Array>> {
  /** Takes over an open WebSocket, and closes it when the dispatcher closes. */
  constructor(carrier: StandardSocket, options: DispatcherOptions);
  /** @internal */
  constructor(session: Session);
  constructor(given: StandardSocket | Session, options?: DispatcherOptions) {
    const wrap = (): StandardSocketCarrier =>
      new StandardSocketCarrier(checkOpen(given as StandardSocket), webPlatform.clock);
    super(
      given instanceof Session
        ? given
        : sessionOver(webPlatform, wrap, options as DispatcherOptions),
      webPlatform,
    );
  }
}

/** What `connect` takes. */
export type ConnectOptions = ClientOptions;

const UNEXPLAINED =
  "the browser does not say why. Check the address, the certificate, and that the server's origins allow this page";

/** @internal */
export const webClient: ClientPlatform<StreamDispatcher, ConnectOptions> = {
  runtime: webPlatform,
  dialsInTurn: true,
  resolve: (url) => webSocketUrl(/^[./]/.test(String(url)) ? new URL(url, location.href) : url),
  route: printable,
  dial: (url, _options, signal, opened) =>
    new Promise((resolve, reject) => {
      const socket = new WebSocket(url);
      const carrier = new StandardSocketCarrier(socket, webPlatform.clock);
      signal.addEventListener('abort', () => carrier.destroy());
      socket.onopen = () => resolve(opened(carrier));
      socket.onclose = () => reject(new Error(UNEXPLAINED));
    }),
  make: (session) => {
    const dispatcher = new StreamDispatcher(session);
    // A page that goes away says goodbye, or the server would keep its session for the whole window.
    const leave = (event: PageTransitionEvent): void => {
      if (!event.persisted) dispatcher.destroy('the page was closed');
    };
    globalThis.addEventListener?.('pagehide', leave);
    void dispatcher.closed.then(() => globalThis.removeEventListener?.('pagehide', leave));
    return dispatcher;
  },
};

/**
 * Connects to a server. An address that starts with `/` or `.` is relative to the page. Handlers
 * set straight after it resolves miss no message.
 */
export function connect(url: Address, options: ConnectOptions = {}): Promise<StreamDispatcher> {
  return connectWith(webClient, url, options);
}
