// Our messages. Each one that was started holds its share of the receiver's limits until exactly
// one result comes for it, even if it was canceled before, so both sides always count alike.
import { MuxlineError, protocolError } from '../../base/errors.js';
import {
  MESSAGE_OVERHEAD_BYTES,
  QUEUE_RESERVE_BYTES,
  QUEUE_RESERVE_SHARE_BYTES,
  WAITING_SEND_BYTES,
} from '../../base/limits.js';
import { IdTable } from '../../base/tables.js';
import type { AnnouncedLimits } from '../../wire/hello.js';
import type { SessionContext } from '../context.js';
import type { Link } from '../link.js';
import type { Outgoing } from './lane.js';
import { type Gate, Lane } from './lane.js';
import type { Outflow } from './outflow.js';

/** Idle lanes are kept for their next message until there are this many more than busy ones. */
const IDLE_LANES = 16;
/** No handler has this name, so it can stand for the lane of plain streams. */
const STREAM_LANE = '';

export class Outbox implements Gate {
  /** Messages that are queued or have no result yet. */
  size = 0;
  queuedBytes = 0;
  /** The receiver's. Nothing is started before they are known. */
  limits: AnnouncedLimits = { maxFrameBytes: 0, maxOpenStreams: 0, maxPendingBytes: 0 };
  readonly started = new IdTable<Outgoing>();
  readonly #lanes = new Map<string, Lane>();
  readonly #waiting = new Set<Lane>();
  #sweepAt = IDLE_LANES;
  #freed = false;
  #pendingBytes = 0;
  #openStreams = 0;
  /** Open streams that have sent their end. */
  #sentStreams = 0;
  readonly #context: SessionContext;

  constructor(
    context: SessionContext,
    public nextId: number,
  ) {
    this.#context = context;
  }

  /** `ownBytes` is the memory that the message takes beyond what its caller holds anyway. */
  add(message: Outgoing, ownBytes: number): void {
    const { name, headerBytes } = message.envelope;
    const { maxQueuedBytes } = this.#context.limits;
    const cost = ownBytes + headerBytes + MESSAGE_OVERHEAD_BYTES;
    const ordered = message.kind === 'small' || message.kind === 'ordered';
    const lane = this.#lane(ordered ? name : STREAM_LANE);
    // A flood to one handler must not keep a control message, or a report of credit, from another.
    const modest =
      message.kind === 'small' &&
      lane.queuedBytes < Math.min(maxQueuedBytes / 2 || 1, QUEUE_RESERVE_SHARE_BYTES);
    const room =
      maxQueuedBytes +
      (modest ? QUEUE_RESERVE_BYTES : 0) +
      (message.waits ? WAITING_SEND_BYTES : 0);
    if (this.queuedBytes > 0 && this.queuedBytes + cost > room) {
      throw new MuxlineError(
        'LIMIT_EXCEEDED',
        `More than maxQueuedBytes (${maxQueuedBytes}) wait to be sent. Await earlier sends first`,
      );
    }
    this.queuedBytes += message.queuedBytes = cost;
    lane.queuedBytes += cost;
    this.size++;
    lane.add(message);
  }

  cancel(message: Outgoing, error: MuxlineError): void {
    if (!message.onSettled) return;
    const { id, lane } = message;
    if (id > 0)
      this.#context.control({ type: 'cancel', id, code: error.code, message: error.message });
    else if (lane) this.#context.scheduler.wake(lane);
    message.settle(error);
  }

  finish(id: number, error?: MuxlineError): void {
    const message = this.started.get(id);
    if (!message) throw protocolError(`a result came for message ${id}, which awaits none`);
    const { outflow, inflow } = message;
    if (!error && message.onSettled && (outflow?.finished === false || inflow?.ended === false)) {
      throw protocolError(`stream ${id} was confirmed before its end`);
    }
    const lane = message.lane as Lane;
    this.started.remove(message);
    if (outflow) {
      this.#openStreams--;
      if (outflow.finished) this.#sentStreams--;
      this.#slotsMoved();
    } else {
      this.#pendingBytes -= pendingCost(message);
      lane.pendingBytes -= pendingCost(message);
    }
    lane.stall.progress();
    this.#freed = true;
    this.drop(message, error);
  }

  /** Gives waiting lanes another try if results have come. */
  retryWaiting(): void {
    if (!this.#freed) return;
    this.#freed = false;
    if (this.#waiting.size === 0) return;
    for (const lane of this.#waiting) this.#context.scheduler.wake(lane);
    this.#waiting.clear();
  }

  failQueued(error: MuxlineError, spares?: (name: string) => boolean): void {
    for (const [name, lane] of [...this.#lanes]) {
      if (spares?.(name)) continue;
      this.#waiting.delete(lane);
      lane.failQueued(error);
    }
  }

  failAll(error: MuxlineError): void {
    this.failQueued(error);
    for (const { id } of this.started.toArray()) this.finish(id, error);
  }

  admits(message: Outgoing, lane: Lane): boolean {
    const { maxOpenStreams, maxPendingBytes } = this.limits;
    if (message.outflow) return this.#openStreams < maxOpenStreams;
    const cost = pendingCost(message);
    const free = maxPendingBytes - this.#pendingBytes;
    if (lane.pendingBytes === 0) return cost <= free;
    // A quarter is kept for handlers with nothing pending, and no handler takes more than it leaves
    // of the rest, so stuck handlers do not hold back the others.
    return lane.pendingBytes + 2 * cost <= free - maxPendingBytes / 4;
  }

  start(message: Outgoing, link: Link): void {
    const { name, meta, priority } = message.envelope;
    const { kind, size, payload = '' } = message;
    const id = this.nextId;
    this.nextId += 2;
    message.id = id;
    this.started.add(message);
    if (kind === 'small') {
      link.write({ type: 'message', id, name, meta, payload });
      message.payload = undefined;
      this.#pendingBytes += pendingCost(message);
      (message.lane as Lane).pendingBytes += pendingCost(message);
      this.#unqueue(message);
    } else {
      link.write({ type: 'open', id, name, meta, kind, priority, size });
      if (message.inflow) message.inflow.id = id;
      this.#openStreams++;
      (message.outflow as Outflow).watcher = {
        finished: () => this.#sentStreams++,
        moved: () => this.#streamMoved(message),
      };
    }
  }

  wait(lane: Lane): void {
    this.#waiting.add(lane);
  }

  drop(message: Outgoing, error?: MuxlineError): void {
    this.size--;
    (message.lane as Lane).messages--;
    this.#unqueue(message);
    message.settle(error);
  }

  #unqueue(message: Outgoing): void {
    this.queuedBytes -= message.queuedBytes;
    (message.lane as Lane).queuedBytes -= message.queuedBytes;
    message.queuedBytes = 0;
  }

  /** A stream's bytes have arrived, so those who wait behind it are not stuck. */
  #streamMoved(message: Outgoing): void {
    if (this.#waiting.size === 0) return;
    if (message.kind === 'ordered') message.lane?.stall.progress();
    // Unless most slots belong to handlers that have all their bytes: that may be a deadlock.
    if (2 * this.#sentStreams <= this.#openStreams) this.#slotsMoved();
  }

  #slotsMoved(): void {
    for (const lane of this.#waiting) if (lane.waitsForSlot) lane.stall.progress();
  }

  #lane(name: string): Lane {
    let lane = this.#lanes.get(name);
    if (lane) return lane;
    if (this.#lanes.size >= this.#sweepAt) {
      for (const [key, { messages }] of this.#lanes) if (messages === 0) this.#lanes.delete(key);
      this.#sweepAt = 2 * this.#lanes.size + IDLE_LANES;
    }
    lane = new Lane(this.#context, this);
    this.#lanes.set(name, lane);
    return lane;
  }
}

function pendingCost(message: Outgoing): number {
  return message.firstFrameBytes + MESSAGE_OVERHEAD_BYTES;
}
