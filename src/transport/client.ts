// Making a client's session, over whichever WebSocket the platform has.
import { canceledBy, whenAborted } from '../dispatcher/abort.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import type { Carrier } from '../session/carrier.js';
import { type Greeted, greetServer } from '../session/handshake.js';
import { Session } from '../session/session.js';
import {
  type Runtime,
  type SessionOptions,
  type Settings,
  settingsFrom,
} from '../session/settings.js';
import { coded, MuxlineError } from '../wire/errors.js';
import { printable, webSocketUrl } from './address.js';

export interface ClientOptions extends SessionOptions {
  /** Cancels connecting. It has no effect once the connection is made. */
  signal?: AbortSignal;
  /** Any small JSON value, which the server's `onClient` gets as `client.meta`. */
  meta?: unknown;
}

/** Opens a carrier and hands it to `opened`. An aborted `signal` must close it. */
export type Dial = (
  url: URL,
  signal: AbortSignal,
  opened: (carrier: Carrier) => Promise<Greeted>,
) => Promise<Greeted>;

export async function connectWith<Made extends Dispatcher>(
  runtime: Runtime,
  dial: Dial,
  make: (session: Session) => Made,
  address: string | URL,
  options: ClientOptions,
): Promise<Made> {
  const settings = settingsFrom(options);
  const greeted = await attempt(runtime, dial, webSocketUrl(address), settings, options);
  const session = new Session(runtime, 'client', settings);
  const dispatcher = make(session);
  // The caller sets its handlers when our promise resolves, which is before the next turn.
  dispatcher.awaitHandlers(new Promise<void>((resolve) => runtime.clock.afterIo(resolve)));
  session.attach(greeted);
  return dispatcher;
}

/** One try at a carrier and the server's hello, within the handshake's time. */
function attempt(
  runtime: Runtime,
  dial: Dial,
  url: URL,
  settings: Settings,
  { signal, meta }: ClientOptions,
): Promise<Greeted> {
  if (signal?.aborted) return Promise.reject(canceledBy(signal));
  const { handshakeTimeoutMs } = settings;
  const context = `Cannot connect to ${printable(url)}`;
  const stop = new AbortController();
  const cancelTimer = runtime.clock.after(handshakeTimeoutMs, () =>
    stop.abort(
      new MuxlineError('CONNECTION_FAILED', `${context}: no answer in ${handshakeTimeoutMs} ms`),
    ),
  );
  const unwatch = signal && whenAborted(signal, () => stop.abort(canceledBy(signal)));
  return new Promise<Greeted>((resolve, reject) => {
    stop.signal.addEventListener('abort', () => reject(stop.signal.reason));
    dial(url, stop.signal, (carrier) => greetServer(carrier, runtime, settings, { meta })).then(
      resolve,
      (error) => reject(coded(error, 'CONNECTION_FAILED', context)),
    );
  }).finally(() => {
    cancelTimer();
    unwatch?.();
  });
}
