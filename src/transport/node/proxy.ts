// Which outgoing proxy to use. Every connection is tunnelled with CONNECT, ws:// too, since few
// proxies pass an upgrade on.
import { getProxyForUrl } from 'proxy-from-env';
import { invalidArgument } from '../../base/errors.js';

/** The option wins; otherwise HTTPS_PROXY, HTTP_PROXY and NO_PROXY decide. */
export function proxyFor(target: URL, option: string | URL | false | undefined): URL | undefined {
  if (option === false) return undefined;
  const text = String(option ?? fromEnvironment(target)).trim();
  if (text === '') return undefined;
  const full = text.includes('://') ? text : `http://${text}`;
  // The text may hold a password, so no message quotes it.
  const source = option === undefined ? 'The proxy in the environment' : 'The proxy';
  let proxy: URL;
  try {
    proxy = new URL(full);
    decodeURIComponent(proxy.username + proxy.password);
    // Such a character in a password makes the user's name pass for the host.
    if (/[?#]|\/./.test(full.replace('://', ''))) throw new Error('it has more than a host');
  } catch {
    const form = 'http://USER:PASSWORD@HOST:PORT, with any of %/?# in the password percent-encoded';
    throw invalidArgument(`${source} is not of the form ${form}`);
  }
  if (proxy.protocol === 'http:' || proxy.protocol === 'https:') return proxy;
  throw invalidArgument(`${source} is ${proxy.protocol}//, and only http:// and https:// work`);
}

function fromEnvironment({ protocol, hostname, port }: URL): string {
  const secure = protocol === 'wss:';
  const host = `${hostname}:${port || (secure ? 443 : 80)}`;
  const plain = !secure && (process.env.http_proxy || process.env.HTTP_PROXY);
  const found = getProxyForUrl(`${plain ? 'http' : 'https'}://${host}`);
  // A value without a scheme comes back with the target's, where curl and others take it for http.
  const bare = found.replace(/^https:\/\//, '');
  const names = ['https_proxy', 'HTTPS_PROXY', 'all_proxy', 'ALL_PROXY'];
  return names.some((name) => process.env[name] === bare) ? bare : found;
}
