import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Certificates } from './certificates.js';
import { Daemon, freePort } from './daemon.js';

export interface NginxOptions {
  /** Gets the configuration, and is served at `/`. */
  folder: string;
  hubPort: number;
  tls: Certificates;
  idleSeconds: number;
  /** Further locations. */
  more?: string;
}

/** This module runs from its source under the tests, and from dist/ under the benchmark. */
const MANUAL = ['../../', '../../../']
  .map((up) => new URL(`${up}docs/networks.md`, import.meta.url))
  .find((url) => existsSync(url)) as URL;

/** Runs nginx with the server block that the manual gives. */
export async function startNginx(options: NginxOptions): Promise<Daemon> {
  const { folder, hubPort, tls, idleSeconds, more = '' } = options;
  const port = await freePort();
  writeFileSync(join(folder, 'hub.crt'), tls.cert);
  writeFileSync(join(folder, 'hub.key'), tls.key);
  let server = /```nginx\n(.*?)```/s.exec(readFileSync(MANUAL, 'utf8'))?.[1] ?? '';
  for (const [documented, ours] of [
    ['listen 443', `root ${folder}; ${more} listen 127.0.0.1:${port}`],
    ['/etc/ssl/', `${folder}/`],
    [':7000', `:${hubPort}`],
    ['proxy_read_timeout 610s', `proxy_read_timeout ${idleSeconds}s`],
  ] as const) {
    if (!server.includes(documented)) throw new Error(`The manual's block lacks "${documented}"`);
    server = server.replaceAll(documented, () => ours);
  }
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  const config = `daemon off; master_process off; pid ${folder}/nginx.pid;
    events {}
    http {
      access_log /dev/null;
      types { text/html html; text/javascript js; }
      ${temporary.map((kind) => `${kind}_temp_path ${folder}/${kind};`).join('\n')}
      ${server}
    }`;
  writeFileSync(join(folder, 'nginx.conf'), config);
  return new Daemon('nginx', ['-e', 'stderr', '-c', join(folder, 'nginx.conf')], port).start();
}
