import type { MuxlineError } from '../base/errors.js';

/** A service's peer side, as far as the life of the connection concerns it. */
export interface PeerService {
  /** Whether a callback of the user's is at work, which may be the one that awaits `close`. */
  readonly handling?: boolean;
  /** Whether it has anything for `restore` to do. */
  readonly listening: boolean;
  /** Before a close: takes on nothing new, and resolves when what is under way is done. */
  drain(connected: boolean): Promise<unknown>;
  /** The session has ended, and all that was under way with it. */
  lost(error: MuxlineError): void;
  /** Tells a new session what the last one knew. */
  restore(): Promise<unknown>;
  /** No session will follow. */
  end(error: MuxlineError | undefined): void;
}
