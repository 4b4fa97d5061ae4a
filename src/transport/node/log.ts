import { invalidArgument } from '../../base/errors.js';

/** From the least to the most. */
export const LOG_LEVELS = ['off', 'error', 'warn', 'info', 'debug'] as const;
/** Each level includes those before it. */
export type LogLevel = (typeof LOG_LEVELS)[number];

/** An entry's particulars, by name. */
export type LogFields = Record<string, string | number | undefined>;

/** One event in a server's log. */
export interface LogEntry {
  /** When it happened. */
  time: Date;
  /** How much it matters. */
  level: Exclude<LogLevel, 'off'>;
  /** A fixed phrase. What varies is in the fields. */
  message: string;
  /** They never hold a token. */
  fields: LogFields;
}

/** What is logged, and where. */
export interface LogOptions {
  /** `'off'` by default, or `'info'` if there is a `log`. */
  logLevel?: LogLevel;
  /** Takes each entry. By default it goes to stderr, as one line. */
  log?: (entry: LogEntry) => void;
}

/** A reader of stderr that is this far behind misses lines, so that it cannot fill our memory. */
const MAX_UNREAD_BYTES = 1024 * 1024;

/** A shorter secret can be guessed. */
export const WEAK_SECRET_LENGTH = 6;

/** Tokens that Muxline makes are known by their form: a server's own come and go, and of the command's it has only hashes. */
export const ISSUED_PREFIX = 'mxi_';
const ISSUED = /mx[it]_[\w-]{32}/g;

export class Log {
  /** Gets every entry but those for debugging, whatever the level. */
  tap: ((entry: LogEntry) => void) | undefined;
  readonly #rank: number;
  readonly #take: (entry: LogEntry) => unknown;
  readonly #secrets: string[] = [];

  constructor({ log, logLevel = log ? 'info' : 'off' }: LogOptions) {
    this.#rank = LOG_LEVELS.indexOf(logLevel);
    this.#take = log ?? toStderr;
    if (this.#rank < 0) throw invalidArgument(`logLevel must be one of ${LOG_LEVELS.join(', ')}`);
    if (typeof this.#take !== 'function') throw invalidArgument('log must be a function');
  }

  /** We log no token ourselves, but names and reasons come from clients, and may hold anything. */
  conceal(secret: string): void {
    if (this.#secrets.includes(secret)) return;
    this.#secrets.push(secret);
    this.#secrets.sort((a, b) => b.length - a.length);
  }

  /** Whether it holds a secret. One that could be an ordinary word counts only alone, or as an address's login. */
  reveals(text: string): boolean {
    const isLogin = (secret: string): boolean =>
      ['/', ':'].some((before) => text.includes(`${before}${secret}@`));
    return this.#secrets.some((each) =>
      each.length >= 2 * WEAK_SECRET_LENGTH
        ? text.includes(each)
        : each.length >= WEAK_SECRET_LENGTH && (text.trim() === each || isLogin(each)),
    );
  }

  write(level: LogEntry['level'], message: string, given: LogFields = {}): void {
    const wanted = LOG_LEVELS.indexOf(level) <= this.#rank;
    const tap = level === 'debug' ? undefined : this.tap;
    if (!wanted && !tap) return;
    const fields: LogFields = {};
    for (const [name, value] of Object.entries(given)) {
      if (value === undefined || value === '') continue;
      fields[name] =
        typeof value === 'string'
          ? this.#secrets.reduce(without, value).replace(ISSUED, '[token]')
          : value;
    }
    const entry = { time: new Date(), level, message, fields };
    // Later, since it may be called from within the very delivery that it would feed.
    if (tap) queueMicrotask(() => tap(entry));
    const take = async (): Promise<unknown> => wanted && this.#take(entry);
    // A log that fails has nowhere to say so, and must not stop the server.
    take().catch(() => {});
  }
}

/** A short secret stands in ordinary words too, where hiding it would spell it out. */
function without(text: string, secret: string): string {
  if (secret.length >= WEAK_SECRET_LENGTH) return text.replaceAll(secret, '[token]');
  return text === secret ? '[token]' : text;
}

export function logLine({ time, level, message, fields }: LogEntry): string {
  const pairs = Object.entries(fields).map(([name, value]) => ` ${name}=${quoted(String(value))}`);
  return `${time.toISOString()} ${level} ${message}${pairs.join('')}`;
}

/** A client's text can neither start a line nor act on a terminal. */
function quoted(text: string): string {
  if (/^[\w.:/@-]+$/.test(text)) return text;
  return JSON.stringify(text).replace(
    /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function toStderr(entry: LogEntry): void {
  if (process.stderr.writableLength < MAX_UNREAD_BYTES) console.error('%s', logLine(entry));
}
