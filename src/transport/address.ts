import { invalidArgument } from '../base/errors.js';

export const DEFAULT_PORT = 7000;

const WEBSOCKET_SCHEME: Record<string, string> = {
  ws: 'ws',
  wss: 'wss',
  http: 'ws',
  https: 'wss',
  tcp: 'ws',
};

/** The WebSocket URL for `ws://`, `wss://`, `http(s)://`, `tcp://`, `host:port` or a bare host. */
export function webSocketUrl(address: string | URL): URL {
  const text = String(address).trim();
  const [, given = 'tcp', rest = text] = /^([a-z][a-z0-9+.-]*):\/\/(.*)$/i.exec(text) ?? [];
  const scheme = given.toLowerCase();
  const target = /^[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*$/i.test(rest) ? `[${rest}]` : rest;
  let url: URL;
  try {
    if (address == null || !Object.hasOwn(WEBSOCKET_SCHEME, scheme))
      throw new Error('unknown scheme');
    url = new URL(`${WEBSOCKET_SCHEME[scheme]}://${target}`);
  } catch {
    const shown = text.replace(/^(\w+:\/\/)?.*@/, '$1').replace(/[?#].*/, '');
    throw invalidArgument(
      `"${shown}" is not an address. Use ws://HOST:PORT, wss://HOST or HOST:PORT`,
    );
  }
  if (scheme === 'tcp' && !/^[^/?#]*:\d+(?:[/?#]|$)/.test(target)) url.port = String(DEFAULT_PORT);
  url.hash = '';
  return url;
}

/** For messages and logs: without credentials or a query, either of which may be secret. */
export function printable(url: URL): string {
  return `${url.protocol}//${url.host}${url.pathname === '/' ? '' : url.pathname}`;
}

export function isLoopback(host: string): boolean {
  return /^(?:localhost|(?:::ffff:)?127(?:\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

/** An app asks its hub by this name for the certificate that it was started with, so that no renewal locks it out. */
export function pinnedName(fingerprint: string): string {
  return `${fingerprint.replaceAll(':', '').slice(0, 32).toLowerCase()}.muxline.invalid`;
}
