import { unescape as unescapeUrl } from 'node:querystring';
import { invalidArgument } from '../base/errors.js';
import { inRange, LOST_AFTER_RANGE } from '../base/limits.js';

/** How a hub reaches the others of its group. */
export interface NatsOptions {
  /**
   * As `nats://HOST:PORT`, or `tls://…` to insist on TLS, with `USER:PASSWORD@` or `TOKEN@` if the
   * server asks for one. A string may hold several, with commas between.
   */
  servers: string | readonly string[];
  /** What every subject starts with; `muxline` by default. Hubs with the same one are a group. */
  prefix?: string;
  /** The text of a `.creds` file, or an NKey seed. */
  credentials?: string;
  /**
   * In PEM: the authority that signed the server's certificate, and this hub's own certificate. `handshakeFirst`
   * is for a server with `handshake_first`. False does without the TLS that one with `allow_non_tls` offers.
   */
  tls?: { ca?: string; cert?: string; key?: string; handshakeFirst?: boolean } | false;
  /** From another hub's last sign of life until it counts as lost, at most; 15 s by default. */
  lostAfterMs?: number;
}

export interface NatsSettings extends Pick<NatsOptions, 'credentials' | 'tls'> {
  /** As `HOST:PORT`, and so fit for a log. */
  servers: string[];
  login: { user?: string; pass?: string; token?: string };
  prefix: string;
  heartbeatMs: number;
  resumeWindowMs: number;
}

/** A silent link is noticed within four, and the rest of the time is for it to come back. */
const BEATS_UNTIL_LOST = 15;
const BEATS_TO_NOTICE = 4;

/** The option `nats` may be just its servers. */
export function inFull(given: NatsOptions | NatsOptions['servers']): NatsOptions {
  return typeof given === 'string' || Array.isArray(given) ? { servers: given } : Object(given);
}

export function natsSettings(given: NatsOptions | NatsOptions['servers']): NatsSettings {
  const options = inFull(given);
  const { prefix = 'muxline', credentials, tls } = options;
  const urls = [options.servers ?? []]
    .flat()
    .flatMap((each) => String(each).split(','))
    .filter((each) => each.trim() !== '')
    .map(serverUrl);
  if (urls.length === 0) throw invalidArgument('Give NATS an address, as in nats://localhost:4222');
  if (typeof prefix !== 'string' || !/^[\w-]+(\.[\w-]+)*$/.test(prefix) || prefix.length > 128) {
    throw invalidArgument('The NATS prefix must be words with dots between, as in lab.muxline');
  }
  const insists = urls.some(({ protocol }) => protocol === 'tls:');
  if (tls === false && insists)
    throw invalidArgument('A tls:// address for NATS cannot do without TLS');
  if (tls && Boolean(tls.cert) !== Boolean(tls.key))
    throw invalidArgument('A certificate for NATS needs its key, and a key its certificate');
  const lostAfterMs = inRange('lostAfterMs', options.lostAfterMs, LOST_AFTER_RANGE);
  const heartbeatMs = Math.floor(lostAfterMs / BEATS_UNTIL_LOST);
  return {
    servers: urls.map(({ hostname, port }) => `${hostname}:${port || 4222}`),
    login: loginOf(urls),
    prefix,
    credentials,
    tls: tls ?? (insists ? {} : undefined),
    heartbeatMs,
    resumeWindowMs: lostAfterMs - BEATS_TO_NOTICE * heartbeatMs,
  };
}

/** No message quotes the address, which may hold a password. */
function serverUrl(address: string): URL {
  const text = address.trim().replace(/^(?!\w+:\/\/)/, 'nats://');
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (
    url?.hostname &&
    /^(nats|tls):$/.test(url.protocol) &&
    /^\/?$/.test(url.pathname + url.search + url.hash)
  )
    return url;
  throw invalidArgument(
    'A NATS address must be nats://HOST:PORT or tls://HOST:PORT. In a password, write / ? # and a comma with % escapes',
  );
}

/** The client takes one login for all servers, and none from their addresses. */
function loginOf(urls: URL[]): NatsSettings['login'] {
  const given = urls.filter(({ username }) => username !== '');
  if (new Set(given.map(({ username, password }) => `${username}:${password}`)).size > 1)
    throw invalidArgument('The NATS addresses have different logins. Give one for all');
  if (!given[0]) return {};
  const [user, pass] = [given[0].username, given[0].password].map((text) => unescapeUrl(text));
  return pass ? { user, pass } : { token: user };
}
