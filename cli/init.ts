// From an empty folder to a hub that can face the network.
import { X509Certificate } from 'node:crypto';
import { lstatSync, mkdirSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { userInfo } from 'node:os';
import { join, resolve } from 'node:path';
import { domainToASCII } from 'node:url';
import { type Command, InvalidArgumentError } from 'commander';
import { invalidArgument, isLoopback, wholeNumber } from './arguments.js';
import { print, printJson } from './output.js';
import { newToken, OWNER_ONLY } from './secret-files.js';

/** Clients pin it, so a new one means a new login for each. */
const CERTIFICATE_YEARS = 20;
const DAY_MS = 86_400_000;
const FIRST_UNPRIVILEGED_PORT = 1024;

interface Flags {
  host: string;
  port?: number;
  json?: boolean;
}

export function addInitCommand(program: Command): void {
  program
    .command('init <folder>')
    .description('set up a hub with TLS and a token; it overwrites nothing')
    .requiredOption(
      '--host <name>',
      'the name or address by which clients reach this machine',
      hostName,
    )
    .option('-p, --port <port>', 'the one port to open (default: 7000)', wholeNumber(1, 65535))
    .option('--json', 'print JSON')
    .addHelpText('after', '\nExample:\n  muxline init /srv/hub --host hub.example.org')
    .action(async (given: string, { host, port = program.opts().port ?? 7000, json }: Flags) => {
      const folder = resolve(given);
      if (/\p{Cc}|[\s\\]$/u.test(folder))
        throw invalidArgument("systemd cannot be given that folder's name");
      const { token, hash } = newToken();
      const { cert, private: key } = await certificateFor(host);
      const everywhere = isIP(host) === 6 ? '::' : '0.0.0.0';
      const config = {
        host: isLoopback(host) ? (isIP(host) ? host : '127.0.0.1') : everywhere,
        port,
        publicHost: host,
        tls: { cert: 'hub.crt', key: 'hub.key' },
        tokens: 'tokens.json',
        files: 'files',
      };
      createAll(folder, [
        ['hub.json', asJson(config), OWNER_ONLY],
        ['hub.crt', cert],
        ['hub.key', key, OWNER_ONLY],
        ['tokens.json', asJson([{ name: 'admin', hash, scopes: ['*'] }]), OWNER_ONLY],
        ['muxline.service', unitFor(folder, port)],
      ]);
      const url = `wss://${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
      const fingerprint = new X509Certificate(cert).fingerprint256
        .replaceAll(':', '')
        .toLowerCase();
      if (json) return printJson({ folder, url, fingerprint, token });
      const at = (name: string): string => forShell(join(folder, name));
      print(`Start the hub:
  muxline serve ${at('hub.json')}
or have systemd keep it running:
  sudo cp ${at('muxline.service')} /etc/systemd/system/ && sudo systemctl enable --now muxline

On each client, and here too for muxline reload, run this:
  muxline login ${forShell(url)} --fingerprint ${fingerprint}
and give it this token, which may do everything and is shown only now:
  ${token}`);
    });
}

function hostName(text: string): string {
  const bare = text.trim().replace(/^\[(.*)\]$/, '$1');
  if (isIP(bare) && !/^[0.:]+$|%/.test(bare)) return bare;
  const name = /[\s:/?#]/.test(bare) ? '' : domainToASCII(bare);
  if (/^[a-z0-9]([\w.-]*[a-z0-9])?$/.test(name) && !isIP(name)) return name;
  throw new InvalidArgumentError(
    'Give the name or address that clients will dial, without a port.',
  );
}

async function certificateFor(host: string): Promise<{ cert: string; private: string }> {
  const { generate } = await import('selfsigned');
  const altNames = [...new Set([host, 'localhost', '127.0.0.1'])].map((name) =>
    isIP(name) ? { type: 7 as const, ip: name } : { type: 2 as const, value: name },
  );
  return generate([{ name: 'commonName', value: 'Muxline hub' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    notBeforeDate: new Date(Date.now() - DAY_MS),
    notAfterDate: new Date(Date.now() + CERTIFICATE_YEARS * 365 * DAY_MS),
    extensions: [
      { name: 'subjectAltName', altNames },
      { name: 'extKeyUsage', serverAuth: true },
    ],
  });
}

/** All of them, or none. */
function createAll(folder: string, files: [name: string, text: string, mode?: number][]): void {
  mkdirSync(folder, { recursive: true });
  const there = files.filter(([name]) => lstatSync(join(folder, name), { throwIfNoEntry: false }));
  if (there.length > 0)
    throw invalidArgument(
      `${folder} has ${there.map(([name]) => name).join(', ')} already. Nothing was written`,
    );
  const made: string[] = [];
  try {
    for (const [name, text, mode] of files) {
      writeFileSync(join(folder, name), '', { flag: 'wx', mode });
      made.push(join(folder, name));
      writeFileSync(join(folder, name), text);
    }
  } catch (error) {
    for (const path of made) rmSync(path);
    throw error;
  }
}

function unitFor(folder: string, port: number): string {
  const literal = (text: string): string => text.replaceAll('%', '%%');
  const word = (text: string): string =>
    `"${literal(text).replace(/["\\]/g, '\\$&').replaceAll('$', '$$$$')}"`;
  const command = [
    process.execPath,
    realpathSync(process.argv[1] as string),
    'serve',
    join(folder, 'hub.json'),
  ];
  const lowPort =
    port < FIRST_UNPRIVILEGED_PORT ? 'AmbientCapabilities=CAP_NET_BIND_SERVICE\n' : '';
  return `[Unit]
Description=Muxline hub
After=network.target

[Service]
User=${userInfo().username}
WorkingDirectory=${literal(folder)}
ExecStart=${command.map(word).join(' ')}
ExecReload=/bin/sh -c "kill -HUP $$MAINPID"
Restart=on-failure
# The hub stops its apps itself, each within its grace.
KillMode=mixed
LimitNOFILE=65536
${lowPort}
[Install]
WantedBy=multi-user.target
`;
}

function asJson(value: unknown): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}

function forShell(text: string): string {
  return /^[\w./:@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
