// What `login` saves: for each hub, how to get in, and which hub is used when none is given.
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import { readText } from '../src/base/node/text-file.js';
import type { Framing } from '../src/index.js';
import { FRAMINGS, invalidArgument } from './arguments.js';
import { rewrite } from './secret-files.js';

export interface Login {
  token?: string;
  fingerprint?: string;
  /** In PEM. */
  ca?: string;
  framing?: Framing;
  chunkSize?: number;
}

export interface Logins {
  version: 1;
  /** The hub of the last login. */
  current?: string;
  /** By the hub's URL, or its URLs with commas between. */
  hubs: Record<string, Login>;
}

export function loginsPath(): string {
  const { XDG_CONFIG_HOME: given = '' } = process.env;
  return join(isAbsolute(given) ? given : join(homedir(), '.config'), 'muxline', 'logins.json');
}

/** No message quotes the file, which holds tokens. */
export function readLogins(): Logins {
  const path = loginsPath();
  if (!existsSync(path)) return { version: 1, hubs: {} };
  const text = readText(path);
  try {
    const logins = JSON.parse(text);
    const { version, current, hubs } = logins;
    if (version === 1 && isTextOrMissing(current) && Object.values(hubs).every(isLogin))
      return logins;
  } catch {
    // It gets the same answer as one with a wrong field.
  }
  throw invalidArgument(`${path} is damaged, or of a later Muxline. Remove it, and log in again`);
}

export function changeLogins(change: (logins: Logins) => void): void {
  const path = loginsPath();
  let empty = false;
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  rewrite(path, () => {
    const logins = readLogins();
    change(logins);
    empty = Object.keys(logins.hubs).length === 0;
    return `${JSON.stringify(logins, null, 2)}\n`;
  });
  if (empty) rmSync(path);
}

function isTextOrMissing(value: unknown): boolean {
  return value === undefined || typeof value === 'string';
}

function isLogin(value: unknown): boolean {
  const { token, fingerprint, ca, framing = 'length', chunkSize = 0 } = value as Login;
  return (
    [token, fingerprint, ca].every(isTextOrMissing) &&
    FRAMINGS.includes(framing) &&
    Number.isInteger(chunkSize)
  );
}
