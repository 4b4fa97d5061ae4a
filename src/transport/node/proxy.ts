// Which outgoing proxy to use. Every connection is tunnelled with CONNECT, ws:// too, since few
// proxies pass an upgrade on.
import { BlockList, isIP } from 'node:net';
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

function variable(name: string): string {
  return process.env[name] || process.env[name.toUpperCase()] || '';
}

function fromEnvironment({ protocol, hostname, port }: URL): string {
  const secure = protocol === 'wss:';
  const host = hostname.replace(/^\[|\]$|\.$/g, '');
  const exceptions = variable('no_proxy')
    .toLowerCase()
    .split(/[\s,]+/);
  if (exceptions.some((each) => covers(each, host, port || (secure ? '443' : '80')))) return '';
  return (!secure && variable('http_proxy')) || variable('https_proxy') || variable('all_proxy');
}

/** As curl reads it: a name with all under it, an address, or a range. Any of them may have a port. */
function covers(exception: string, host: string, port: string): boolean {
  const [, bracketed, bare, only = port] =
    /^(?:\[(.*)\]|([^:]*))(?::(\d+))?$/.exec(exception) ?? [];
  const [name = '', bits] = (bracketed ?? bare ?? exception).split('/');
  if (name === '' || only !== port) return false;
  if (!isIP(name)) {
    if (name.startsWith('*') && host.endsWith(name.slice(1))) return true;
    const domain = name.replace(/^\.|\.$/g, '');
    return host === domain || host.endsWith(`.${domain}`);
  }
  const [family, most] = isIP(name) === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  const length = bits === undefined ? most : /^\d+$/.test(bits) ? Number(bits) : Infinity;
  if (isIP(host) !== isIP(name) || length > most) return false;
  const range = new BlockList();
  range.addSubnet(name, length, family);
  return range.check(host, family);
}
