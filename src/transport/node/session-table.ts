// A server's sessions: those that are connected, and those that are parked until their client returns.
import { randomBytes } from 'node:crypto';
import { linkLost, MuxlineError, sessionLost } from '../../base/errors.js';
import type { ServerLimits } from '../../base/limits.js';
import type { Session } from '../../session/session.js';
import type { SessionPlace } from '../../wire/hello.js';
import { digestOf, type Grant } from './grants.js';

interface Resumable {
  session: Session;
  grant: Grant;
  attempt: number;
}

/** Since the server started. */
export interface Totals {
  sessions: number;
  resumes: number;
  /** Sessions that ended with an error. */
  failures: number;
  bytesSent: number;
  bytesReceived: number;
}

export class SessionTable {
  readonly all = new Set<Session>();
  /** Oldest first. */
  readonly parked = new Set<Session>();
  /** By the key's digest, so that the time of a lookup tells nothing about any key. */
  readonly #resumable = new Map<string, Resumable>();
  /** Bytes are added when a session ends. */
  readonly #totals: Totals = {
    sessions: 0,
    resumes: 0,
    failures: 0,
    bytesSent: 0,
    bytesReceived: 0,
  };

  constructor(private readonly limits: ServerLimits) {}

  get connected(): number {
    return this.all.size - this.parked.size;
  }

  totals(): Totals {
    const totals = { ...this.#totals };
    for (const session of this.all) addBytes(totals, session);
    return totals;
  }

  checkRoom(): void {
    const { maxConnections } = this.limits;
    if (this.connected < maxConnections) return;
    const why = `It has all the clients that maxConnections (${maxConnections}) allows. Try later`;
    throw new MuxlineError('LIMIT_EXCEEDED', why);
  }

  add(session: Session): void {
    this.all.add(session);
    this.#totals.sessions++;
    session.whenEnded(() => {
      this.all.delete(session);
      this.parked.delete(session);
      addBytes(this.#totals, session);
    });
    void session.closed.then((error) => hasFailed(error) && this.#totals.failures++);
  }

  /** Returns the key that its client must show. */
  makeResumable(session: Session, grant: Grant): string {
    const key = randomBytes(24).toString('base64url');
    const id = idOf(key);
    this.#resumable.set(id, { session, grant, attempt: 0 });
    session.whenEnded(() => this.#resumable.delete(id));
    session.watchers.push({
      disconnected: () => this.#park(session),
      resumed: () => {
        this.parked.delete(session);
        this.#totals.resumes++;
      },
    });
    return key;
  }

  /** The session that a returning client may go on with, freed from its old carrier. */
  claim({ key, attempt }: SessionPlace, grant: Grant): Session {
    const found = this.#resumable.get(idOf(key));
    if (found?.grant.name !== grant.name) {
      const why = 'It no longer has the session: it was restarted, or had given up waiting';
      throw new MuxlineError('CONNECTION_LOST', why);
    }
    if (attempt <= found.attempt) {
      throw new MuxlineError('CONNECTION_FAILED', 'A later try to resume has overtaken this one');
    }
    found.attempt = attempt;
    found.session.disconnect();
    this.parked.delete(found.session);
    return found.session;
  }

  #park(session: Session): void {
    if (session.over) return;
    this.parked.add(session);
    // Later, because a session that is being claimed is parked for a moment.
    queueMicrotask(() => {
      const { maxParkedSessions } = this.limits;
      for (const oldest of this.parked) {
        if (this.parked.size <= maxParkedSessions) break;
        const why = `more than maxParkedSessions (${maxParkedSessions}) waited for a resume`;
        oldest.destroy(sessionLost(linkLost(why)));
      }
    });
  }
}

/** A client that gives up by its own choice says CANCELED, and why. */
export function hasFailed(error: MuxlineError | undefined): boolean {
  return error !== undefined && error.code !== 'CANCELED';
}

function idOf(key: string): string {
  return digestOf(key).toString('base64');
}

function addBytes(totals: Totals, session: Session): void {
  const { bytesSent, bytesReceived } = session.stats();
  totals.bytesSent += bytesSent;
  totals.bytesReceived += bytesReceived;
}
