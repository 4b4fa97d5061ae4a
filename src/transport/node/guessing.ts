// Slows an address from which wrong tokens keep coming. Its right tokens wait too, or a guesser would need only
// to listen for a quick yes. A token that has worked from there before never waits, and so is never turned away.
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import type { Clock } from '../../base/clock.js';
import { MuxlineError } from '../../base/errors.js';
import { MAX_HANDSHAKES } from '../../base/limits.js';
import { isLoopback } from '../address.js';

const FREE_MISTAKES = 5;
const FIRST_DELAY_MS = 50;
const LONGEST_DELAY_MS = 1000;
const FORGOTTEN_AFTER_MS = 60_000;
/** Of addresses, and of the tokens that have worked. The oldest is forgotten. */
const REMEMBERED = 16_384;

/** A proxy on this machine is believed about its client. */
export function addressOf({ socket, headers }: IncomingMessage): string {
  const direct = socket.remoteAddress ?? '';
  const forwarded = String(headers['x-forwarded-for']).split(',').at(-1)?.trim() ?? '';
  const address = (isLoopback(direct) && isIP(forwarded) ? forwarded : direct).replace(/%.*/, '');
  return address.includes('.') ? address.replace(/^.*:/, '') : address;
}

/** One machine has a whole /64 of IPv6. */
export function sourceOf(request: IncomingMessage): string {
  const address = addressOf(request);
  if (isIP(address) !== 6) return address;
  const [front = [], back = []] = address.split('::').map((part) => part.match(/\w+/g) ?? []);
  const groups = [...front, ...Array(8 - front.length - back.length).fill('0'), ...back];
  return groups.slice(0, 4).join(':');
}

export class Guessing {
  readonly #mistakes = new Map<string, { count: number; at: number }>();
  readonly #proven = new Map<string, true>();
  #waiting = 0;

  constructor(
    private readonly clock: Clock,
    private readonly handshakeTimeoutMs: number,
  ) {}

  /** Something to await before the token is looked at. `id` stands for the token. */
  pause(source: string, id: string): Promise<void> | undefined {
    const beyond = this.#countOf(source) - FREE_MISTAKES;
    if (beyond < 0 || this.#proven.has(`${source} ${id}`)) return undefined;
    // Half, so that those who wait here leave room for the handshakes of others.
    if (2 * this.#waiting >= MAX_HANDSHAKES) {
      const why = 'Too many wrong tokens are coming from this address. Try again';
      throw new MuxlineError('CONNECTION_FAILED', why);
    }
    const longestMs = Math.min(LONGEST_DELAY_MS, this.handshakeTimeoutMs / 4);
    this.#waiting++;
    return new Promise((resolve) =>
      this.clock.after(Math.min(FIRST_DELAY_MS * 2 ** beyond, longestMs), () => {
        this.#waiting--;
        resolve();
      }),
    );
  }

  wrong(source: string, id: string): void {
    this.#proven.delete(`${source} ${id}`);
    remember(this.#mistakes, source, { count: this.#countOf(source) + 1, at: this.clock.now() });
  }

  right(source: string, id: string): void {
    remember(this.#proven, `${source} ${id}`, true);
  }

  #countOf(source: string): number {
    const last = this.#mistakes.get(source);
    return last && this.clock.now() - last.at < FORGOTTEN_AFTER_MS ? last.count : 0;
  }
}

function remember<Value>(table: Map<string, Value>, key: string, value: Value): void {
  table.delete(key);
  if (table.set(key, value).size > REMEMBERED) table.delete(table.keys().next().value as string);
}
