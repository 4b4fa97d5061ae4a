// Shares an HTTP server's upgrades by path, among our own listeners and with other people's.
import { type IncomingMessage, type Server, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { invalidArgument } from '../../base/errors.js';

export type OnUpgrade = (request: IncomingMessage, socket: Duplex, head: Buffer) => void;

interface Routes {
  /** The key undefined takes every path that has no route of its own. */
  byPath: Map<string | undefined, OnUpgrade>;
  listener: OnUpgrade;
}

const routesOf = new WeakMap<Server, Routes>();

/** Returns the function that removes the route. */
export function routeUpgrades(
  server: Server,
  path: string | undefined,
  onUpgrade: OnUpgrade,
): () => void {
  const { byPath, listener } = routesOf.get(server) ?? addRoutes(server);
  const key = path && trimmed(path);
  if (byPath.has(key)) throw invalidArgument(`Muxline already listens on ${path ?? 'this server'}`);
  byPath.set(key, onUpgrade);
  return () => {
    byPath.delete(key);
    if (byPath.size > 0) return;
    server.off('upgrade', listener);
    routesOf.delete(server);
  };
}

export function refuseUpgrade(socket: Duplex, status: number, reason: string): void {
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'Connection: close',
    'Content-Type: text/plain; charset=utf-8',
    `Content-Length: ${Buffer.byteLength(reason) + 1}`,
  ];
  socket.on('error', () => {});
  socket.end(`${head.join('\r\n')}\r\n\r\n${reason}\n`, () => socket.destroy());
}

export function pathOf(request: IncomingMessage): string {
  // A target may have its scheme and host in front (RFC 9112, 3.2.2).
  return trimmed((request.url ?? '/').replace(/^\w+:\/\/[^/?]*\/?/, '/').split('?')[0] as string);
}

function addRoutes(server: Server): Routes {
  const byPath: Routes['byPath'] = new Map();
  const listener: OnUpgrade = (request, socket, head) => {
    const onUpgrade = byPath.get(pathOf(request)) ?? byPath.get(undefined);
    const alone = server.listenerCount('upgrade') === 1;
    if (!/\bwebsocket\b/i.test(request.headers.upgrade ?? '')) {
      if (alone || onUpgrade) servePlainly(server, request, socket, head);
    } else if (onUpgrade) onUpgrade(request, socket, head);
    else if (alone) refuseUpgrade(socket, 404, 'No WebSocket here');
  };
  server.on('upgrade', listener);
  routesOf.set(server, { byPath, listener });
  return { byPath, listener };
}

/**
 * A server may ignore an upgrade to another protocol, such as the h2c that curl and Java offer. Node has
 * taken the socket from its parser by now, so the request goes in again, without that header.
 */
function servePlainly(
  server: Server,
  request: IncomingMessage,
  socket: Duplex,
  head: Buffer,
): void {
  const { method, url, httpVersion, rawHeaders } = request;
  const headers = rawHeaders.flatMap((name, at) =>
    at % 2 === 0 && name.toLowerCase() !== 'upgrade' ? `${name}: ${rawHeaders[at + 1]}\r\n` : [],
  );
  const text = `${method} ${url} HTTP/${httpVersion}\r\n${headers.join('')}\r\n`;
  socket.unshift(Buffer.concat([Buffer.from(text, 'latin1'), head]));
  server.emit('encrypted' in socket ? 'secureConnection' : 'connection', socket);
}

function trimmed(path: string): string {
  return path.length > 1 && path.endsWith('/') ? path.slice(0, -1) : path;
}
