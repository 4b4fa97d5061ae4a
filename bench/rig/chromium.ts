import { createHash, X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type BrowserContext, chromium, type Page } from 'playwright-core';
import { browserBundle } from './bundle.js';
import { programPath } from './daemon.js';

/** With a profile on disk, so that what a page stores is not held in memory. */
export function launchChromium(profile: string, trustedCert: string): Promise<BrowserContext> {
  const key = new X509Certificate(trustedCert).publicKey.export({ type: 'spki', format: 'der' });
  const pin = createHash('sha256').update(key).digest('base64');
  return chromium.launchPersistentContext(profile, {
    executablePath: process.env.CHROMIUM ?? programPath('chromium'),
    args: [`--ignore-certificate-errors-spki-list=${pin}`, '--disable-gpu', '--no-proxy-server'],
  });
}

/** Writes a page that has the browser build as `muxline`, and a file picker. */
export async function writePage(folder: string): Promise<void> {
  const source = "import * as muxline from 'muxline'; globalThis.muxline = muxline;";
  writeFileSync(join(folder, 'muxline.js'), await browserBundle(source));
  writeFileSync(
    join(folder, 'index.html'),
    '<!doctype html><meta charset="utf-8"><script type="module" src="muxline.js"></script><input type="file">',
  );
}

export interface Leg {
  sha256: string | undefined;
  size: number;
  ms: number;
  /** Round trips of the control messages that were sent meanwhile. */
  pingsMs: number[];
  /** The most that the dispatcher held at once, in either direction. */
  heldBytes: number;
}

type InBrowser<Given, Result> = (given: Given, picked: File) => Promise<Result>;

/**
 * Runs `work` in the page, or else in a shared worker. The driver has each of the page's WebSocket
 * messages copied to it as text, which costs more than all the rest, and it does not watch a shared worker.
 */
export function runInBrowser<Given, Result>(
  page: Page,
  work: InBrowser<Given, Result>,
  given: Given,
  unwatched: boolean,
): Promise<Result> {
  const picked = "document.querySelector('input').files[0]";
  const json = JSON.stringify(given);
  if (!unwatched) return page.evaluate(`(${work})(${json}, ${picked})`);
  const worker = `import '${new URL('muxline.js', page.url())}';
    onconnect = ({ ports: [port] }) => port.onmessage = ({ data }) =>
      (${work})(${json}, data).then((result) => port.postMessage({ result }), (error) => port.postMessage({ error }))`;
  return page.evaluate(`new Promise((resolve, reject) => {
    const code = new Blob([${JSON.stringify(worker)}], { type: 'text/javascript' });
    const { port } = new SharedWorker(URL.createObjectURL(code), { type: 'module' });
    port.onmessage = ({ data }) => data.error ? reject(data.error) : resolve(data.result);
    port.postMessage(${picked});
  })`);
}

/** Uploads the picked file, or downloads it again to the page's own storage, beside pings. */
export function transferInPage(
  page: Page,
  token: string,
  upload: boolean,
  unwatched = false,
): Promise<Leg> {
  const transfer: InBrowser<{ token: string; upload: boolean; url: string }, Leg> = async (
    given,
    picked,
  ) => {
    const { muxline } = globalThis as unknown as { muxline: typeof import('../../src/browser.js') };
    const peer = await muxline.join(given.url, { token: given.token });
    const storage = await navigator.storage.getDirectory();
    const copy = await storage.getFileHandle('copy', { create: true });
    const start = performance.now();
    const moved = given.upload
      ? peer.files.put(picked)
      : peer.files.get(picked.name, await copy.createWritable());
    const pingsMs: number[] = [];
    let heldBytes = 0;
    const timer = setInterval(async () => {
      const { bufferedBytes, bytesInFlight } = peer.dispatcher.stats();
      heldBytes = Math.max(heldBytes, bufferedBytes + bytesInFlight);
      const sentAt = performance.now();
      await peer.dispatcher.sendString('muxline/ping', '');
      pingsMs.push(performance.now() - sentAt);
    }, 20);
    const { sha256, size } = await moved.finally(() => clearInterval(timer));
    const ms = performance.now() - start;
    const answered = pingsMs.slice();
    await peer.close();
    const stored = given.upload ? size : (await copy.getFile()).size;
    return { sha256, size: stored, ms, pingsMs: answered, heldBytes };
  };
  const url = unwatched ? new URL('/muxline', page.url()).href : '/muxline';
  return runInBrowser(page, transfer, { token, upload, url }, unwatched);
}
