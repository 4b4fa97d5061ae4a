// TCP connections at the ends of a tunnel.
import { connect, createServer, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { finished } from 'node:stream/promises';
import { callReporting, coded, invalidArgument, MuxlineError } from '../../../base/errors.js';
import { MAX_TUNNEL_CONNECTIONS } from '../../../base/limits.js';
import { bind, DEFAULT_HOST } from '../../../transport/node/port.js';
import type { Exposure, Tunnels } from '../peer-side.js';

const CONNECT_MS = 10_000;
/** A client or server that vanishes without a word would otherwise keep its connection for ever. */
const SOCKET = {
  allowHalfOpen: true,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: 60_000,
};

export interface Address {
  host: string;
  port: number;
}

/** `PORT`, which is on loopback, or `HOST:PORT`. */
export function addressOf(given: string | number, leastPort = 1): Address {
  const [, bracketed, bare, port] =
    /^(?:(?:\[(.+)\]|([^:/\s]+)):)?(\d{1,5})$/.exec(String(given).trim()) ?? [];
  if (Number(port) >= leastPort && Number(port) <= 65535)
    return { host: bracketed ?? bare ?? DEFAULT_HOST, port: Number(port) };
  throw invalidArgument(`"${String(given)}" is not a port or HOST:PORT`);
}

/** Each direction flows at its reader's pace, and ends on its own. Rejects with the first failure, and destroys nothing. */
export async function splice(one: Duplex, other: Duplex): Promise<void> {
  one.pipe(other).pipe(one);
  await Promise.all([finished(one), finished(other)]);
}

/** A failure resets the socket, so that what was cut off does not pass for whole. */
async function spliceSocket(stream: Duplex, socket: Socket): Promise<void> {
  try {
    await splice(stream, socket);
  } catch (thrown) {
    // A reset fails on a socket that is ending, and Node then hangs at its exit.
    if (socket.connecting || socket.writableEnded) socket.destroy();
    else if (!socket.destroyed) socket.resetAndDestroy();
    if (thrown instanceof MuxlineError) throw thrown;
    // The address is its exposer's own business.
    const { code = 'it was closed', syscall, errors } = Object(thrown);
    throw syscall === 'connect' || syscall === 'getaddrinfo' || errors
      ? new MuxlineError('HANDLER_FAILED', `The tunnel's end cannot reach its server (${code})`)
      : new MuxlineError('CANCELED', `The connection at the tunnel's end broke (${code})`);
  }
}

export function joinTo(stream: Duplex, address: Address): Promise<void> {
  const socket = connect({ ...SOCKET, ...address, timeout: CONNECT_MS });
  const late = new MuxlineError(
    'HANDLER_FAILED',
    `The tunnel's server gave no answer in ${CONNECT_MS} ms`,
  );
  socket.once('timeout', () => socket.destroy(late)).once('connect', () => socket.setTimeout(0));
  return spliceSocket(stream, socket);
}

/** What `exposePort` and `forwardPort` take. */
export interface PortTunnelOptions {
  /** Hears of each connection that fails. The others go on. */
  onError?: (error: MuxlineError) => unknown;
}

/** A port that leads into a tunnel. */
export interface Forwarding {
  /** The address that it is bound to. */
  readonly host: string;
  /** The one that it got. */
  readonly port: number;
  /** Frees the port, and resets its connections. It closes with its peer too. */
  close(): void;
}

/** A peer in Node. */
interface WithTunnels {
  /** As on a peer. */
  readonly tunnels: Tunnels<Duplex>;
  /** As on a peer. */
  readonly closed: Promise<unknown>;
}

/** Offers the server at `address`, which is `HOST:PORT` or a port on loopback, under `name`. */
export async function exposePort(
  { tunnels }: WithTunnels,
  name: string,
  address: string | number,
  { onError }: PortTunnelOptions = {},
): Promise<Exposure> {
  const target = addressOf(address);
  return tunnels.expose(name, (stream) =>
    joinTo(stream, target).catch((error: MuxlineError) => {
      void callReporting('onError', () => onError?.(error));
      throw error;
    }),
  );
}

/** Listens on `address`, which is a port on loopback or `HOST:PORT`, and leads each connection to the tunnel `name`. */
export async function forwardPort(
  { tunnels, closed }: WithTunnels,
  address: string | number,
  name: string,
  { onError }: PortTunnelOptions = {},
): Promise<Forwarding> {
  const { host, port } = addressOf(address, 0);
  const stop = new AbortController();
  const lead = async (socket: Socket): Promise<void> => {
    const stream = tunnels.open(name, { signal: stop.signal });
    await spliceSocket(stream, socket).catch((thrown) => {
      const error = coded(thrown, 'CANCELED', 'The connection failed');
      stream.destroy(error);
      if (!stop.signal.aborted) return callReporting('onError', () => onError?.(error));
    });
  };
  if (typeof name !== 'string') throw invalidArgument("A tunnel's name must be text");
  // Says at once if the hub is too old, or the token does not open it.
  await tunnels.list(name.slice(name.indexOf('/') + 1));
  const server = createServer(SOCKET, lead);
  server.maxConnections = 2 * MAX_TUNNEL_CONNECTIONS;
  const close = (): void => {
    server.close();
    stop.abort('the forwarded port was closed');
  };
  const bound = await bind(server, port, host, MAX_TUNNEL_CONNECTIONS);
  void closed.then(close);
  return { host, port: bound, close };
}
