// Messages that must start in the order sent: the strings and bytes to one handler, or all plain
// streams. A lane that has to wait holds back no other.
import type { MuxlineError } from '../../base/errors.js';
import { Fifo } from '../../base/queues.js';
import type { Priority, StreamKind } from '../../wire/frames.js';
import type { SessionContext } from '../context.js';
import type { Link } from '../link.js';
import type { Inflow } from '../receive/inflow.js';
import { StallTimer } from '../stall-timer.js';
import type { Outflow } from './outflow.js';
import { Flow, WEIGHT } from './scheduler.js';

/** What every message starts with. */
export interface Envelope {
  name: string;
  /** JSON text, or empty. */
  meta: string;
  priority: Priority;
  /** The size of the name and the metadata in UTF-8. */
  headerBytes: number;
}

/** A message of ours, from the call that sends it until the other side's result. */
export class Outgoing {
  /** Zero until its first frame is written. */
  id = 0;
  lane: Lane | undefined;
  /** A small message's whole payload, until it is written. */
  payload: Uint8Array | string | undefined;
  outflow: Outflow | undefined;
  /** The way back of a duplex stream. */
  inflow: Inflow | undefined;
  /** What it is charged against `maxQueuedBytes`. */
  queuedBytes = 0;
  /** It waits for room, with no time limit. */
  waits = false;
  /** Called once, and undefined from then on. */
  onSettled: ((error?: MuxlineError) => void) | undefined;

  constructor(
    readonly envelope: Envelope,
    readonly kind: StreamKind | 'small',
    readonly size: number | undefined,
  ) {}

  /** About what its first frame takes. */
  get firstFrameBytes(): number {
    return this.envelope.headerBytes + (this.kind === 'small' ? (this.size as number) : 0);
  }

  settle(error?: MuxlineError): void {
    const { onSettled } = this;
    this.onSettled = this.payload = undefined;
    this.outflow?.close();
    if (!error) this.inflow?.handOver();
    else this.inflow?.close();
    onSettled?.(error);
  }
}

/** A frame's bytes around its name, metadata and payload, roughly. */
const FRAMING_BYTES = 40;

/** Small messages cost time by their number, so a turn is short and the receiver can start early. */
const TURN_BYTES = 8 * 1024;

/** The receiver's limits, as the outbox keeps count of them. */
export interface Gate {
  admits(message: Outgoing, lane: Lane): boolean;
  /** Writes the message's first frame. */
  start(message: Outgoing, link: Link): void;
  /** The lane is to be woken when a result comes. */
  wait(lane: Lane): void;
  /** The message leaves the lane without having started. */
  drop(message: Outgoing, error?: MuxlineError): void;
}

export class Lane extends Flow {
  /** Twice a stream's, so that many small streams cannot crowd out a control message. */
  readonly expressShare = 4;
  backlog = 0;
  /** What its small messages take of the receiver's `maxPendingBytes`. */
  pendingBytes = 0;
  /** What its messages take of our `maxQueuedBytes`. */
  queuedBytes = 0;
  /** Its messages that are queued or have no result yet. */
  messages = 0;
  readonly stall: StallTimer;
  readonly #queue = new Fifo<Outgoing>();
  /** Streams that were just started, whose sources may run once the scheduler is done. */
  readonly #started = new Fifo<Outgoing>();
  readonly #context: SessionContext;
  readonly #gate: Gate;

  constructor(context: SessionContext, gate: Gate) {
    super();
    this.#gate = gate;
    this.#context = context;
    this.stall = new StallTimer(context, () => this.#giveUp());
  }

  get weight(): number {
    return WEIGHT[this.#queue.first?.envelope.priority ?? 'normal'];
  }

  get waitsForSlot(): boolean {
    return this.#queue.first?.kind !== 'small';
  }

  add(message: Outgoing): void {
    message.lane = this;
    this.messages++;
    this.backlog += message.firstFrameBytes + FRAMING_BYTES;
    this.#queue.push(message);
    this.#context.scheduler.wake(this);
  }

  failQueued(error: MuxlineError): void {
    this.stall.stop();
    this.backlog = 0;
    for (const message of this.#queue.takeAll()) this.#gate.drop(message, error);
  }

  ready(): boolean {
    const queue = this.#queue;
    while (queue.first && !queue.first.onSettled) this.#gate.drop(this.#shift());
    if (queue.first && !this.#gate.admits(queue.first, this)) {
      this.#gate.wait(this);
      if (queue.first.waits) this.stall.stop();
      else this.stall.start();
      return false;
    }
    this.stall.stop();
    return queue.length > 0;
  }

  writeFrames(link: Link, maxBytes: number): number {
    const stopAt = link.position + Math.min(maxBytes, TURN_BYTES);
    do {
      const message = this.#shift();
      this.#gate.start(message, link);
      if (message.outflow) this.#started.push(message);
    } while (link.position < stopAt && this.ready());
    return 0;
  }

  wrote(): boolean {
    for (let message = this.#started.shift(); message; message = this.#started.shift()) {
      message.outflow?.open(message.id);
    }
    return this.scheduled;
  }

  arrived(): void {}

  #shift(): Outgoing {
    const message = this.#queue.shift() as Outgoing;
    this.backlog -= message.firstFrameBytes + FRAMING_BYTES;
    return message;
  }

  #giveUp(): void {
    this.failQueued(
      this.waitsForSlot
        ? this.stall.error('a free stream', 'maxOpenStreams')
        : this.stall.error(`handler "${this.#queue.first?.envelope.name}"`, 'maxPendingBytes'),
    );
  }
}
