// One conversation between two sides: decides when to send, outlives its carriers, and ends
// everything together.

import type { ByteOps } from '../base/byte-ops.js';
import type { Clock } from '../base/clock.js';
import { deferred } from '../base/deadlines.js';
import { coded, knownCode, linkLost, MuxlineError, sessionLost } from '../base/errors.js';
import { DEFAULT_CHUNK_SIZE, type Limits, MAX_CHUNK_SIZE } from '../base/limits.js';
import {
  type AckFrame,
  type Frame,
  isAnswer,
  type OutgoingFrame,
  type Reason,
} from '../wire/frames.js';
import type { SessionContext } from './context.js';
import type { Greeted } from './handshake.js';
import { Link } from './link.js';
import { routeToMessage } from './message-frames.js';
import { Outage } from './outage.js';
import type { Arrival } from './receive/arrival.js';
import { CreditPool } from './receive/credit-pool.js';
import { DelayedAck, MESSAGES_WAIT_MS, RESULTS_WAIT_MS } from './receive/delayed-ack.js';
import { Inbox } from './receive/inbox.js';
import type { Outgoing } from './send/lane.js';
import { Outbox } from './send/outbox.js';
import { Scheduler } from './send/scheduler.js';
import type { Role, Runtime, Settings } from './settings.js';
import { type Stats, statsOf } from './stats.js';

/** After this much sending, input gets a turn. A source that is always ready would starve it. */
const WORK_PER_TURN_BYTES = 1024 * 1024;
/** What a round of sending counts as, however little it sends. */
const WORK_PER_ROUND_BYTES = 2048;

export interface LinkWatcher {
  /** `downForMs` is zero unless nothing has got through since an earlier cut. */
  disconnected(error: MuxlineError, downForMs: number): void;
  resumed?(): void;
}

export class Session implements SessionContext {
  readonly clock: Clock;
  readonly ops: ByteOps;
  readonly limits: Limits;
  readonly limitWaitMs: number;
  readonly credit: CreditPool;
  readonly scheduler: Scheduler;
  readonly outbox: Outbox;
  readonly inbox: Inbox;
  readonly #closed = deferred<MuxlineError | undefined>();
  /** Resolves when the session has ended and its carrier is closed. */
  readonly closed = this.#closed.promise;
  readonly watchers: LinkWatcher[] = [];
  connectedAt = 0;
  /** It ended, or is ending, by a lost link or the other side's `close`: a new one may do well. */
  recoverable = false;
  /** What the last try to reconnect met. */
  whyStillDown = '';
  onArrival: (arrival: Arrival) => void = () => {};
  readonly #whenEnded: ((error: MuxlineError) => void)[] = [];
  readonly #whenOnlyHandlersLeft: (() => void)[] = [];
  #link: Link | undefined;
  /** Undefined if the session ends with its carrier. */
  #outage: Outage | undefined;
  /** The position after the last result that we wrote. */
  #resultsEnd = 0;
  #chunkSize = DEFAULT_CHUNK_SIZE;
  #roundQueued = false;
  readonly #delayedAck: DelayedAck;
  readonly #delayedResultsAck: DelayedAck;
  #work = 0;
  #awaited = 0;
  #over = false;
  /** Why nothing new may be sent. */
  #refusal: MuxlineError | undefined;
  /** Cancels the deadline of our own `close`. */
  #closing: (() => void) | undefined;
  readonly #role: Role;

  constructor(
    readonly runtime: Runtime,
    role: Role,
    readonly settings: Settings,
    serverCredit?: CreditPool,
  ) {
    this.#role = role;
    this.clock = runtime.clock;
    this.ops = runtime.ops;
    this.scheduler = new Scheduler(() => this.wake(), settings.breadth);
    this.#delayedAck = new DelayedAck(this.clock, MESSAGES_WAIT_MS, () => this.#settleDebts());
    this.#delayedResultsAck = new DelayedAck(this.clock, RESULTS_WAIT_MS, () =>
      this.#settleDebts(),
    );
    this.limits = settings.limits;
    this.limitWaitMs = settings.limitWaitMs;
    this.credit = new CreditPool(this.limits.maxBufferedBytes, serverCredit);
    this.outbox = new Outbox(this, role === 'client' ? 1 : 2);
    this.inbox = new Inbox(this, role === 'client' ? 2 : 1);
  }

  get connected(): boolean {
    return this.#link?.connected === true;
  }

  /** What a resuming hello reports. */
  get received(): number {
    return this.#link?.received ?? 0;
  }

  get over(): boolean {
    return this.#over;
  }

  /** Runs `task` at the moment the session ends, with the error of whatever was under way. */
  whenEnded(task: (error: MuxlineError) => void): void {
    this.#whenEnded.push(task);
  }

  /** While closing: resolves once all bytes have moved, and only our handlers have yet to finish. */
  onlyHandlersLeft(): Promise<void> {
    this.wake();
    return new Promise((resolve) => this.#whenOnlyHandlersLeft.push(resolve));
  }

  /** Starts to talk over a carrier on which both hellos have passed. */
  attach(greeted: Greeted, resumable = false): void {
    if (this.#over) {
      greeted.carrier.destroy();
      return;
    }
    const { framing, limits, chunkSize = DEFAULT_CHUNK_SIZE } = greeted.hello;
    this.outbox.limits = limits;
    this.#chunkSize = Math.min(
      this.settings.chunkSize ?? chunkSize,
      limits.maxFrameBytes,
      MAX_CHUNK_SIZE,
    );
    if (resumable) this.#outage = new Outage(this.clock, this.settings.resumeWindowMs);
    this.connectedAt = this.clock.now();
    this.#link = new Link(this.runtime, this.settings, this.#role, framing, resumable, {
      frame: (frame) => this.#onFrame(frame),
      acknowledged: (position) => this.scheduler.acknowledged(position),
      wake: () => this.wake(),
      wakeLater: (onlyResults) => this.wakeLater(onlyResults),
      roundQueued: () => this.#roundQueued,
      lost: (error) => this.#onLost(error),
      violated: (error) => this.destroy(error),
    });
    if (this.#closing) this.control({ type: 'closing' });
    this.#link.attach(greeted);
    this.wake();
  }

  /** Lets go of a carrier that still seems to work, because the client has come back on another. */
  disconnect(): void {
    this.#link?.drop(linkLost('the client came back on a new one'));
  }

  /** Goes on over a new carrier. The other side's hello says how much it has `received`. */
  resume(greeted: Greeted, received: number): void {
    if (this.#over) {
      greeted.carrier.destroy();
      return;
    }
    this.#outage?.stop();
    this.connectedAt = this.clock.now();
    try {
      this.#link?.resume(greeted, received);
    } catch (error) {
      greeted.carrier.destroy();
      this.destroy(coded(error, 'PROTOCOL_ERROR', 'The session cannot be resumed'));
    }
    if (this.connected) for (const watcher of this.watchers) watcher.resumed?.();
  }

  afterRoundTrip(task: () => void): () => void {
    return (this.#link as Link).afterRoundTrip(task);
  }

  /** Queues a message, or throws why not. */
  send(message: Outgoing, ownBytes: number): void {
    if (this.#refusal && (this.#over || !isAnswer(message.envelope.name))) throw this.#refusal;
    this.outbox.add(message, ownBytes);
  }

  /** Counts calls whose answers a close must wait for. */
  awaitAnswers(more: number): void {
    this.#awaited += more;
    if (this.#closing) this.wake();
  }

  control(frame: OutgoingFrame): void {
    if (this.#over) return;
    this.#link?.write(frame);
    if (frame.type === 'done' || frame.type === 'fail')
      this.#resultsEnd = this.#link?.position ?? 0;
    this.wake();
  }

  wake(): void {
    if (this.#roundQueued || this.#over) return;
    this.#roundQueued = true;
    if (this.#work < WORK_PER_TURN_BYTES) {
      this.clock.afterTick(this.#round);
    } else {
      this.#work = 0;
      this.clock.afterIo(this.#round);
    }
  }

  wakeLater(onlyResults = false): void {
    if (this.#over) return;
    // A timer may be slow, as in a background tab, and a close must not wait for it.
    if (this.#refusal) this.#settleDebts();
    else (onlyResults ? this.#delayedResultsAck : this.#delayedAck).owe();
  }

  #settleDebts(): void {
    this.inbox.resultsDue = true;
    (this.#link as Link).ackDue = true;
    this.wake();
  }

  /** Refuses new messages both ways, and says goodbye when the others are done or time is up. */
  close(timeoutMs: number): void {
    if (this.#over || this.#closing) return;
    this.#refusal = closedError('The connection is closing and takes no new messages');
    this.#closing = this.clock.after(timeoutMs, () => {
      const left = Math.max(this.outbox.size, this.#awaited) + this.inbox.arrivals.size;
      const why = `The connection was closed, and ${left} message(s) did not finish in ${timeoutMs} ms`;
      this.destroy(left > 0 ? closedError(why) : undefined);
    });
    this.control({ type: 'closing' });
  }

  /** Ends the session now, and tells the other side `reason` if it can. */
  destroy(error?: MuxlineError, reason: Reason | undefined = error): void {
    if (this.#over) return;
    this.inbox.writeResults();
    this.control({ type: 'goodbye', code: reason?.code ?? '', message: reason?.message ?? '' });
    this.#end(error);
  }

  giveUp(error: MuxlineError): void {
    this.recoverable ||= !this.#over;
    this.destroy(error);
  }

  /** From now on, sends fail with `error`. */
  refuseWith(error: MuxlineError): void {
    this.#refusal = error;
  }

  stats(): Stats {
    return statsOf(this.#link, this.outbox, this.inbox, this.credit.used);
  }

  readonly #round = (): void => {
    const link = this.#link;
    if (this.inbox.resultsDue || this.#refusal) this.inbox.writeResults();
    this.outbox.retryWaiting();
    this.#roundQueued = false;
    if (link?.connected) {
      const start = link.position;
      const more = this.scheduler.run(link, this.#chunkSize, WORK_PER_TURN_BYTES - this.#work);
      this.#work += link.position - start + WORK_PER_ROUND_BYTES;
      if (link.batched > 0 || link.ackDue) this.#addResults();
      link.flush();
      if (more) this.wake();
    }
    if (link && this.#closing) this.#continueClosing(link);
  };

  /** To a batch that is about to leave, for which no further round is needed. */
  #addResults(): void {
    const queued = this.#roundQueued;
    this.#roundQueued = true;
    this.inbox.writeResults();
    this.#roundQueued = queued;
    this.#delayedAck.paid();
    this.#delayedResultsAck.paid();
  }

  #onLost(error: MuxlineError): void {
    let downForMs = 0;
    if (error.code !== 'CONNECTION_LOST') {
      this.destroy(error);
    } else if (this.#outage) {
      downForMs = this.#outage.start((this.#link as Link).log.acknowledged, this.received, () => {
        const why = this.whyStillDown && `: ${this.whyStillDown}`;
        const sequel = ` and did not come back within ${this.settings.resumeWindowMs} ms${why}`;
        this.giveUp(sessionLost(error, sequel));
      });
      this.whyStillDown = '';
      this.wake();
    } else {
      this.giveUp(sessionLost(error));
    }
    for (const watcher of this.watchers) watcher.disconnected(error, downForMs);
  }

  #continueClosing(link: Link): void {
    const { arrivals } = this.inbox;
    if (this.outbox.size + this.#awaited > 0) return;
    for (const { inflow, outflow } of arrivals.toArray()) {
      if (inflow?.ended === false || outflow?.finished === false) return;
    }
    for (const resolve of this.#whenOnlyHandlersLeft.splice(0)) resolve();
    // The goodbye waits for the last acknowledgement, so closing the carrier can cut off no result.
    // With the link down, only a result is worth waiting for.
    const owed = link.connected ? link.position : this.#resultsEnd;
    if (arrivals.size === 0 && link.log.acknowledged >= owed) this.destroy();
  }

  #onFrame(frame: Exclude<Frame, AckFrame>): void {
    switch (frame.type) {
      case 'message':
      case 'open': {
        const arrival = this.inbox.admit(frame);
        if (this.#closing && !isAnswer(arrival.name))
          arrival.fail(closedError('The other side is closing the connection'));
        else if (!arrival.settled) this.onArrival(arrival);
        break;
      }
      case 'closing':
        this.recoverable = true;
        this.#refusal ??= closedError('The other side is closing the connection');
        this.outbox.failQueued(this.#refusal, isAnswer);
        break;
      case 'goodbye':
        this.#end(goodbyeError(frame));
        break;
      default:
        routeToMessage(frame, this);
    }
  }

  #end(error: MuxlineError | undefined): void {
    this.#over = true;
    this.#closing?.();
    this.#outage?.stop();
    this.#delayedAck.stop();
    this.#delayedResultsAck.stop();
    const why = error ? `: ${error.message}` : '';
    this.#refusal = new MuxlineError('CLOSED', `The connection is closed${why}`, { cause: error });
    if (this.#link) this.#link.end(() => this.#closed.resolve(error));
    else this.#closed.resolve(error);
    this.outbox.failAll(error ?? this.#refusal);
    this.inbox.failAll(error ?? this.#refusal);
    for (const task of this.#whenEnded.splice(0)) task(error ?? this.#refusal);
  }
}

function closedError(message: string): MuxlineError {
  return new MuxlineError('CLOSED', message);
}

function goodbyeError({ code, message }: Reason): MuxlineError | undefined {
  if (code === '') return undefined;
  const known = knownCode(code, 'CONNECTION_LOST');
  return known === 'CONNECTION_LOST'
    ? sessionLost(linkLost(`the other side ended it: ${message}`))
    : new MuxlineError(known, `The other side ended the connection, saying: ${message}`);
}
