// The web console is one page that holds its own script and style, so it works under any path prefix.
import { gzipSync } from 'node:zlib';
import { handled } from '../base/deadlines.js';
import { coded } from '../base/errors.js';
import type { Exchange } from '../gateways/host.js';
import { writeHead } from '../transport/node/listen.js';

let gzipped: Buffer | undefined;

/** Loads it now: Node never tries an import again that has failed, as one would while descriptors are short. */
export function consolePage(): (exchange: Exchange) => Promise<void> {
  const page = handled(load());
  return async ({ request, response }) => {
    const { policy, html } = await page;
    const gzip = /\bgzip\b(?!;\s*q=0(?![.\d]*[1-9]))/.test(
      String(request.headers['accept-encoding']),
    );
    response
      .setHeader('content-security-policy', policy)
      .setHeader('referrer-policy', 'no-referrer');
    if (gzip) response.setHeader('content-encoding', 'gzip');
    if (gzip) gzipped ??= gzipSync(html, { level: 9 });
    writeHead(response, 200, 'text/html').end(gzip ? gzipped : html);
  };
}

async function load(): Promise<{ policy: string; html: string }> {
  try {
    // @ts-expect-error The build makes it, after the types have been checked.
    return (await import('#console')).default;
  } catch (error) {
    throw coded(error, 'HANDLER_FAILED', 'The console is missing from this build of Muxline');
  }
}
