import type { Clock } from '../base/clock.js';
import { MuxlineError } from '../base/errors.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import { backOffMs, type Dialer, isFinal } from './reconnect.js';

/** A session that ends sooner than this does not reset the pause before the next. */
const SETTLED_MS = 10_000;

export interface RejoinListener {
  /** A session has ended. Another may follow. */
  lost(error: MuxlineError): void;
  /** `gap` is what ended the last. */
  renewed(gap: MuxlineError): void;
  /** Whether anything waits to hear from the server. If not, trying keeps no process alive. */
  readonly listening: boolean;
}

/** Gives the dispatcher a new session whenever its link is lost for good or its server shuts down. */
export function keepJoined(
  dispatcher: Dispatcher,
  connector: Dialer,
  clock: Clock,
  windowMs: number | undefined,
  listener: RejoinListener,
): void {
  const stop = new AbortController();
  let cancelPause: (() => void) | undefined;
  let joinedAt = -Infinity;
  let troubleSince = 0;
  dispatcher.renewal = {
    stop: () => {
      cancelPause?.();
      stop.abort();
    },
    ended: (error, recoverable) => {
      listener.lost(error);
      if (!recoverable || windowMs === undefined || stop.signal.aborted) return false;
      const lostAt = clock.now();
      if (lostAt - joinedAt > SETTLED_MS) troubleSince = lostAt;
      const pause = (): void => {
        cancelPause = clock.after(
          backOffMs(clock.now() - troubleSince),
          tryNow,
          !listener.listening,
        );
      };
      const failed = ({ message }: MuxlineError): void => {
        if (stop.signal.aborted) return;
        const why = `The server did not come back within ${windowMs} ms: ${message}`;
        if (clock.now() - lostAt < windowMs) pause();
        else dispatcher.destroy(new MuxlineError('CONNECTION_LOST', why));
      };
      const tryNow = (): void =>
        void connector
          .open(stop.signal, (session) => dispatcher.adopt(session), {
            refused: (refusal) => isFinal(refusal) && dispatcher.destroy(refusal),
          })
          .then(() => {
            joinedAt = clock.now();
            listener.renewed(error);
          }, failed);
      pause();
      return true;
    },
  };
}
