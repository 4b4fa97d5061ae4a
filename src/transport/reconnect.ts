import { type MuxlineError, sessionLost } from '../base/errors.js';
import type { Greeted } from '../session/handshake.js';
import type { Session } from '../session/session.js';
import type { Hello } from '../wire/hello.js';

const SHORTEST_PAUSE_MS = 100;
/** A link that has come back is found within this, and the server sees no more tries than that. */
const LONGEST_PAUSE_MS = 2000;

/** After this long, a client with several addresses tries each in turn. */
const FAIL_OVER_MS = 3000;

export interface AttemptListener {
  /** The handshake's time counts only from when the carrier opens. */
  patient?: boolean;
  /** The hello is about to be sent. */
  opened?(): void;
  /** What the server itself said, as against anything on the way to it. */
  refused(error: MuxlineError): void;
}

/** The way to a server. */
export interface Dialer {
  open(
    signal: AbortSignal,
    take: (session: Session) => void,
    listener: AttemptListener,
  ): Promise<void>;
  attempt(extra: Partial<Hello>, signal: AbortSignal, listener: AttemptListener): Promise<Greeted>;
  moveOn(): void;
}

/** From the server itself, these are final. The same from a proxy or a hotel's portal may pass. */
export function isFinal({ code }: MuxlineError): boolean {
  return code === 'CONNECTION_LOST' || code === 'UNAUTHORIZED' || code === 'FORBIDDEN';
}

/** Grows with the time spent trying. Jitter spreads out the clients that one cut has hit. */
export function backOffMs(downForMs: number): number {
  return Math.min(SHORTEST_PAUSE_MS + downForMs, LONGEST_PAUSE_MS) * (0.5 + Math.random() / 2);
}

/**
 * Finds the session a new carrier after each cut, for as long as the session lasts. A try that gets
 * no answer does not hold up the next: both go on, and the first to open is the one that says hello.
 */
export function keepConnected(session: Session, key: string, connector: Dialer): void {
  const { clock } = session;
  const tries = new Set<AbortController>();
  let attempt = 0;
  // Only the latest. An error holds on to the carrier that it arose in, and that to the try that
  // made it: with one in each try, every carrier that there has been would stay in memory.
  let lost: MuxlineError;
  let cancelNext: (() => void) | undefined;
  const stopAllBut = (kept?: AbortController): void => {
    cancelNext?.();
    for (const each of tries) if (each !== kept) each.abort();
  };
  session.whenEnded(() => stopAllBut());

  const disconnected = (error: MuxlineError, downForMs: number): void => {
    lost = error;
    const since = clock.now() - downForMs;
    const tryAfter = (delayMs: number): void => {
      cancelNext?.();
      if (!session.over) cancelNext = clock.after(delayMs, tryNow);
    };
    const tryNow = (): void => {
      if (session.over) return;
      const stop = new AbortController();
      const place = { key, received: session.received, attempt: ++attempt };
      // Another server says that it does not have the session, which ends the wait for this one.
      if (clock.now() - since >= FAIL_OVER_MS) connector.moveOn();
      tries.add(stop);
      tryAfter(LONGEST_PAUSE_MS);
      connector
        .attempt({ session: place }, stop.signal, {
          // When all come back at once, a busy server takes them in turn. If each gave up its place
          // in that queue, the server would only ever reach tries that had been abandoned.
          patient: tries.size === 1,
          opened: () => stopAllBut(stop),
          refused: (refusal) =>
            isFinal(refusal) && session.giveUp(sessionLost(lost, `. ${refusal.message}`)),
        })
        .then(
          (greeted) => {
            tries.delete(stop);
            const answer = greeted.hello.session;
            if (answer?.key !== key) session.giveUp(sessionLost(lost, ' and was not resumed'));
            session.resume(greeted, answer?.received ?? 0);
          },
          (error: MuxlineError) => {
            tries.delete(stop);
            if (stop.signal.aborted) return;
            session.whyStillDown = error.message;
            tryAfter(backOffMs(clock.now() - since));
          },
        );
    };
    // The first try needs no timer, which a background tab could delay beyond the window.
    if (downForMs === 0) tryNow();
    else tryAfter(backOffMs(downForMs));
  };
  session.watchers.push({ disconnected });
}
