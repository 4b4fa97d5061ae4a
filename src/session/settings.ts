import type { BlockPool } from '../base/block-pool.js';
import type { ByteOps } from '../base/byte-ops.js';
import type { Clock } from '../base/clock.js';
import { invalidArgument } from '../base/errors.js';
import {
  DEFAULT_CHUNK_SIZE,
  inRange,
  LIMIT_RANGES,
  type Limits,
  MAX_CHUNK_SIZE,
  MIN_CHUNK_SIZE,
  TIMER_RANGES,
  type Timers,
  withDefaults,
} from '../base/limits.js';
import { FRAMINGS, type Framing } from '../wire/frames.js';

/** Which end of the carrier this is. The client speaks first; after that, both are equal. */
export type Role = 'client' | 'server';

/** What each entry point passes in. */
export interface Runtime {
  readonly clock: Clock;
  readonly ops: ByteOps;
  readonly blocks: BlockPool;
  /** Called when a stream turns out to be large. */
  expectBulk?(): void;
  /** Called for all that is read, and for each chunk that was likely made for one write. */
  moved?(way: 'in' | 'out', bytes: number): void;
}

/** Options of one connection, on either side. */
export interface SessionOptions extends Partial<Timers> {
  /** Chosen by the client; `'end-sequence'` by default. */
  framing?: Framing;
  /** The most payload in one frame. A server without its own uses the client's. */
  chunkSize?: number;
  /** Bounds on what this side may hold. */
  limits?: Partial<Limits>;
  /** @internal For a connection that carries many peers' messages: how many times the usual counts as little. */
  breadth?: number;
}

export interface Settings extends Timers {
  framing: Framing;
  chunkSize: number | undefined;
  limits: Limits;
  breadth: number;
}

/** Checks options and fills in the defaults. */
export function settingsFrom(options: SessionOptions): Settings {
  const { framing = 'end-sequence', chunkSize, limits = {}, breadth = 1 } = options;
  if (!FRAMINGS.includes(framing)) {
    throw invalidArgument(`framing must be ${FRAMINGS.join(' or ')}, not ${String(framing)}`);
  }
  const unknown = Object.keys(limits).find((name) => !Object.hasOwn(LIMIT_RANGES, name));
  if (unknown !== undefined) {
    const known = Object.keys(LIMIT_RANGES).join(', ');
    throw invalidArgument(`There is no limit called ${unknown}. The limits are ${known}`);
  }
  inRange('chunkSize', chunkSize, [DEFAULT_CHUNK_SIZE, MIN_CHUNK_SIZE, MAX_CHUNK_SIZE]);
  return {
    ...withDefaults(TIMER_RANGES, options),
    framing,
    chunkSize,
    breadth,
    limits: withDefaults(LIMIT_RANGES, limits),
  };
}
