// The web console is one page that holds its own script and style, so it works under any path prefix.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { gzipSync } from 'node:zlib';
import { coded } from '../base/errors.js';
import { writeHead } from '../transport/node/listen.js';

interface Page {
  policy: string;
  html: string;
  gzipped: Buffer;
}

let page: Promise<Page> | undefined;

export async function serveConsole(
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  page ??= load().catch((error) => {
    page = undefined;
    throw coded(error, 'HANDLER_FAILED', 'The console is missing from this build of Muxline');
  });
  const { policy, html, gzipped } = await page;
  const gzip = /\bgzip\b(?!;\s*q=0(?![.\d]*[1-9]))/.test(
    String(request.headers['accept-encoding']),
  );
  response.setHeader('content-security-policy', policy).setHeader('referrer-policy', 'no-referrer');
  if (gzip) response.setHeader('content-encoding', 'gzip');
  writeHead(response, 200, 'text/html').end(gzip ? gzipped : html);
}

async function load(): Promise<Page> {
  // @ts-expect-error The build makes it, after the types have been checked.
  const { policy, html } = (await import('#console')).default;
  return { policy, html, gzipped: gzipSync(html, { level: 9 }) };
}
