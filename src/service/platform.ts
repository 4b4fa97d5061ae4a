import type { ByteOps } from '../base/byte-ops.js';
import type { Clock } from '../base/clock.js';
import type { Destination } from '../dispatcher/types.js';

/** What each entry point passes in to the services. */
export interface ServicePlatform<Readable = unknown, Writable = unknown> {
  readonly clock: Clock;
  readonly ops: ByteOps;
  /** A stream to read from, and the way to fill it. Its failure alone never ends the process. */
  pipe(): { readable: Readable; writable: Destination };
  /** A writable that calls these, one at a time. Its failure alone never ends the process. */
  sink(write: (bytes: Uint8Array) => Promise<void>, end: () => Promise<void>): Writable;
}
