// Keeps web pages from other sites away. A browser lets any page open a WebSocket to any address,
// loopback included, and only tells us which page it was.
import type { IncomingMessage } from 'node:http';
import { invalidArgument } from '../../base/errors.js';
import { isLoopback } from '../address.js';

export class OriginPolicy {
  readonly #origins: URL[];
  readonly #anyOrigin: boolean;

  /**
   * With `localOnly`, a foreign Host is refused too: a site can point its own name at 127.0.0.1,
   * and its pages then look as if they were ours.
   */
  constructor(
    origins: readonly string[],
    private readonly localOnly: boolean,
  ) {
    if (!Array.isArray(origins)) throw invalidArgument('origins must be a list');
    this.#anyOrigin = origins.includes('*');
    this.#origins = origins
      .filter((origin) => origin !== '*')
      .map((origin) => {
        const url = parse(origin);
        if (url?.host) return url;
        throw invalidArgument(`"${origin}" is not an origin such as https://example.org`);
      });
  }

  /** Why the request is refused, or undefined if it is not. */
  objection({ headers }: IncomingMessage): string | undefined {
    // A browser always names the host, and a balancer's health check may not.
    const host = parse(`http://${headers.host ?? 'localhost'}`)?.hostname ?? '';
    if (
      this.localOnly &&
      !isLoopback(host) &&
      !this.#origins.some((url) => url.hostname === host)
    ) {
      return `The host ${host} is not allowed. Use localhost, or give the server a token or that origin`;
    }
    const origin = headers.origin ?? headers['sec-websocket-origin'];
    if (origin === undefined || this.#anyOrigin) return undefined;
    const page = parse(String(origin));
    const same = page && parse(`${page.protocol}//${headers.host}`)?.host === page.host;
    const listed = this.#origins.some(
      (url) => url.protocol === page?.protocol && url.host === page.host,
    );
    return same || listed
      ? undefined
      : `The origin ${page?.origin ?? 'null'} is not allowed. Add it to the server's origins`;
  }
}

function parse(text: string): URL | undefined {
  return URL.canParse(text) ? new URL(text) : undefined;
}
