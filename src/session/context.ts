import type { ByteOps } from '../base/byte-ops.js';
import type { Limits } from '../base/limits.js';
import type { OutgoingFrame } from '../wire/frames.js';
import type { CreditPool } from './receive/credit-pool.js';
import type { Scheduler } from './send/scheduler.js';
import type { Runtime } from './settings.js';
import type { WaitRules } from './stall-timer.js';

/** What the parts of a session share. */
export interface SessionContext extends WaitRules {
  readonly runtime: Runtime;
  readonly ops: ByteOps;
  readonly limits: Limits;
  readonly scheduler: Scheduler;
  readonly credit: CreditPool;
  /** Queues a frame ahead of all messages and data. */
  control(frame: OutgoingFrame): void;
  /** Has the session look for something to send, at the end of this tick. */
  wake(): void;
  /** Has what is owed sent soon, unless other traffic takes it along before. */
  wakeLater(): void;
}
