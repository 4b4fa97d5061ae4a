import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import type { BrowserContext, Page } from 'playwright-core';
import { WebSocketServer } from 'ws';
import { createHub } from '../../src/index.js';
import { rowsOf } from '../entrants.js';
import { browserBundle } from '../rig/bundle.js';
import { certificates } from '../rig/certificates.js';
import { launchChromium, runInBrowser, transferInPage, writePage } from '../rig/chromium.js';
import { startNginx } from '../rig/nginx.js';
import { writeRandomFile } from '../rig/random-file.js';
import { type Benchmark, type Figures, percentile } from '../table.js';

const TOKEN = 'benchmark';
const CHUNK_BYTES = 65536;

/** Runs `work` on a page that reaches `hubPort` through nginx. */
async function onPage(
  hubPort: number,
  work: (page: Page, browser: BrowserContext) => Promise<Figures>,
): Promise<Figures> {
  return inFolder(async (folder) => {
    const tls = await certificates();
    await writePage(folder);
    const nginx = await startNginx({ folder, hubPort, tls, idleSeconds: 60 });
    let browser: BrowserContext | undefined;
    try {
      browser = await launchChromium(join(folder, 'profile'), tls.cert);
      const page = await browser.newPage();
      await page.goto(`https://localhost:${nginx.port}/`);
      return await work(page, browser);
    } finally {
      await browser?.close();
      await nginx.close();
    }
  });
}

async function inFolder(work: (folder: string) => Promise<Figures>): Promise<Figures> {
  const folder = mkdtempSync(join(tmpdir(), 'muxline-bench-'));
  return work(folder).finally(() => rmSync(folder, { recursive: true }));
}

/** Samples the memory of all Chromium's processes, files aside. Returns the function that gives the peak. */
async function watchMemory(context: BrowserContext): Promise<() => number> {
  const devtools = await context.browser()?.newBrowserCDPSession();
  const { processInfo = [] } = (await devtools?.send('SystemInfo.getProcessInfo')) ?? {};
  const bytesOf = ({ id }: { id: number }): number => {
    try {
      return (
        1024 * Number(/RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${id}/status`, 'utf8'))?.[1])
      );
    } catch {
      return 0;
    }
  };
  let peak = 0;
  const timer = setInterval(() => {
    peak = Math.max(
      peak,
      processInfo.map(bytesOf).reduce((sum, bytes) => sum + (bytes || 0)),
    );
  }, 100);
  return () => {
    clearInterval(timer);
    return peak / 1e6;
  };
}

function files(size: number, unwatched = false): Promise<Figures> {
  return inFolder(async (folder) => {
    const local = join(folder, 'scan.nii');
    const digest = await writeRandomFile(local, size);
    const hub = await createHub({ port: 0, token: TOKEN, files: join(folder, 'hub') });
    return onPage(hub.port, async (page, browser) => {
      await page.setInputFiles('input', local);
      const figures: Figures = {};
      for (const way of ['Up', 'Down']) {
        const peak = await watchMemory(browser);
        const { sha256, ms, pingsMs } = await transferInPage(page, TOKEN, way === 'Up', unwatched);
        figures[`${way}, MB/s`] = size / 1000 / ms;
        figures[`${way}: ping p50, ms`] = percentile(pingsMs, 0.5);
        figures[`${way}: peak, MB`] = peak();
        if (sha256 !== digest) throw new Error('The file arrived damaged');
      }
      return figures;
    }).finally(() => hub.close());
  });
}

/** What the browser's WebSocket can do here, with no file, hash or multiplexing. */
async function bareSocket(size: number, unwatched = false): Promise<Figures> {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  const chunk = Buffer.alloc(CHUNK_BYTES);
  server.on('connection', (socket) => {
    const send = (left: number): void =>
      left > 0 ? socket.send(chunk, () => send(left - CHUNK_BYTES)) : socket.send('end');
    socket.on('message', (text, binary) => binary || send(Number(text)));
  });
  const timeBothWays = async ([total, step, url]: [number, number, string]): Promise<Figures> => {
    const socket = Object.assign(new WebSocket(url), { binaryType: 'arraybuffer' });
    await new Promise((resolve) => socket.addEventListener('open', resolve));
    const rate = async (up: number): Promise<number> => {
      const start = performance.now();
      const bytes = new Uint8Array(step);
      for (let sent = 0; sent < up; sent += step) socket.send(bytes);
      socket.send(String(total - up));
      await new Promise((resolve) => {
        socket.onmessage = ({ data }) => data === 'end' && resolve(data);
      });
      return total / 1000 / (performance.now() - start);
    };
    return { 'Up, MB/s': await rate(total), 'Down, MB/s': await rate(0) };
  };
  return onPage((server.address() as AddressInfo).port, (page) =>
    runInBrowser(
      page,
      timeBothWays,
      [size, CHUNK_BYTES, new URL('/muxline', page.url()).href],
      unwatched,
    ),
  ).finally(() => server.close());
}

async function bundleSize(names: string): Promise<Figures> {
  const code = await browserBundle(`export ${names} from 'muxline';`);
  return {
    Minified: code.length / 1000,
    Gzip: gzipSync(code, { level: 9 }).length / 1000,
    Brotli: brotliCompressSync(code).length / 1000,
  };
}

/** The console follows an app that prints as fast as it can. */
async function floodedConsole(): Promise<Figures> {
  const flood = `for (let line = 0; ; ) fs.writeSync(1,
    Array.from({ length: 1000 }, () => 'a line of output, number ' + line++ + '\\n').join(''))`;
  const { createHub } = await import('../../src/index.js');
  const apps = [{ name: 'Flood', command: [process.execPath, '-e', flood] }];
  const hub = await createHub({
    port: 0,
    path: '/muxline',
    token: 'token',
    apps,
    closeTimeoutMs: 0,
  });
  const watch = async (durationMs: number): Promise<Figures> => {
    const line = (): number =>
      Number(/(\d+)\n[^\n]*$/.exec(document.querySelector('.output')?.textContent ?? '')?.[1]);
    const [first, start] = [line(), performance.now()];
    let [last, longest] = [start, 0];
    while (last - start < durationMs) {
      await new Promise(requestAnimationFrame);
      longest = Math.max(longest, performance.now() - last);
      last = performance.now();
    }
    return { 'Lines/s': (1000 * (line() - first)) / (last - start), 'Longest frame, ms': longest };
  };
  return onPage(hub.port, async (page) => {
    const response = await page.goto(new URL('/muxline#apps', page.url()).href);
    await page.getByLabel('Token').fill('token');
    await page.keyboard.press('Enter');
    await page.getByLabel('Start Flood').click();
    await page.getByText(/number \d{5}/).waitFor();
    const bytes = gzipSync((await response?.body()) ?? '', { level: 9 }).length;
    return { 'Page, gzip kB': bytes / 1000, ...(await page.evaluate(watch, 5000)) };
  }).finally(() => hub.close());
}

export const browser: Benchmark[] = [
  {
    id: 'browser/files',
    title: 'A file up and down in Chromium, through nginx with TLS',
    baseline: 'bare WebSocket, 100 MB from memory',
    rows: {
      'Muxline, 100 MB': () => files(100e6),
      'Muxline, 500 MB': () => files(500e6),
      'bare WebSocket, 100 MB from memory': () => bareSocket(100e6),
    },
  },
  {
    id: 'browser/unwatched',
    title: 'The same with 500 MB, where the driver does not copy each message',
    baseline: 'bare WebSocket, from memory',
    rows: {
      Muxline: () => files(500e6, true),
      'bare WebSocket, from memory': () => bareSocket(500e6, true),
    },
  },
  {
    id: 'browser/console',
    title: 'The console while it follows an app that prints as fast as it can',
    rows: { Chromium: floodedConsole },
  },
  {
    id: 'browser/size',
    title: 'The browser build, kB',
    rows: rowsOf({ 'The dispatcher (`connect`)': '{ connect }', Everything: '*' }, bundleSize),
  },
];
