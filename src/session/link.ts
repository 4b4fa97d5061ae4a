// The session's hold on one carrier after another: frames out in batches, frames in, and the acknowledgement that
// each side owes the other.

import { coded, linkLost, MuxlineError } from '../base/errors.js';
import { MAX_UNACKNOWLEDGED_BYTES, MAX_UNWRITTEN_BYTES } from '../base/limits.js';
import { Fifo } from '../base/queues.js';
import { FrameReader } from '../wire/frame-reader.js';
import { FrameWriter } from '../wire/frame-writer.js';
import type { AckFrame, Frame, Framing, IncomingFrame, OutgoingFrame } from '../wire/frames.js';
import { type Carrier, endCarrier } from './carrier.js';
import { Pacer } from './congestion/pacer.js';
import type { Greeted } from './handshake.js';
import { Heartbeat } from './heartbeat.js';
import { SendLog } from './send/send-log.js';
import type { Role, Runtime, Settings } from './settings.js';

/** Below this, a lone acknowledgement waits for the other reads of its turn and covers them too. */
const ACK_AT_ONCE_BYTES = 1024 * 1024;

/** Up to this much of small messages and results, their acknowledgement may wait for other traffic. */
const DELAYED_ACK_BYTES = 2048;

export interface LinkListener {
  frame(frame: Exclude<Frame, AckFrame>): void;
  acknowledged(position: number): void;
  /** Something has changed that may let or make us send. */
  wake(): void;
  /** Something small is owed, and may wait for other traffic. */
  wakeLater(onlyResults: boolean): void;
  roundQueued(): boolean;
  /** The carrier is gone. */
  lost(error: MuxlineError): void;
  /** The other side broke a rule. The carrier still works. */
  violated(error: MuxlineError): void;
}

export class Link {
  readonly log: SendLog;
  pacer: Pacer;
  received = 0;
  /** Whether the acknowledgement that is owed goes even if nothing else does. */
  ackDue = false;
  readonly #writer: FrameWriter;
  readonly #probes = new Fifo<{ end: number; task?: () => void }>();
  #carrier: Carrier | undefined;
  #heartbeat: Heartbeat | undefined;
  #readAt = 0;
  #receivedAt = 0;
  #reported = 0;
  /** The count after the last `message` frame. */
  #messagesEnd = 0;
  #ackQueued = false;
  #bulk = false;
  #cancelPacing: (() => void) | undefined;
  readonly #runtime: Runtime;
  readonly #settings: Settings;
  readonly #role: Role;
  readonly #framing: Framing;
  readonly #listener: LinkListener;

  constructor(
    runtime: Runtime,
    settings: Settings,
    role: Role,
    framing: Framing,
    resumable: boolean,
    listener: LinkListener,
  ) {
    this.#runtime = runtime;
    this.#settings = settings;
    this.#role = role;
    this.#framing = framing;
    this.#listener = listener;
    this.pacer = new Pacer(role);
    this.log = new SendLog(runtime.blocks, resumable);
    this.#writer = new FrameWriter(framing, runtime.ops, runtime.blocks);
  }

  get connected(): boolean {
    return this.#carrier !== undefined;
  }

  /** Bytes written since the last batch left. */
  get batched(): number {
    return this.#writer.length;
  }

  /** The position after the last frame written. */
  get position(): number {
    return this.log.sent + this.#writer.length;
  }

  attach({ carrier, early }: Greeted): void {
    const { clock, ops } = this.#runtime;
    const { limits, heartbeatMs } = this.#settings;
    const lose = (error: MuxlineError): void => {
      if (this.#carrier === carrier) this.drop(error);
    };
    const heartbeat = new Heartbeat(
      clock,
      heartbeatMs,
      () => this.#ping(),
      (forMs) => lose(linkLost(`nothing came from the other side for ${forMs} ms`)),
    );
    const reader = new FrameReader(this.#framing, limits.maxFrameBytes, ops, (frame, size) => {
      if (this.#carrier === carrier) this.#onFrame(frame, size);
    });
    const data = (bytes: Uint8Array): void => {
      if (this.#carrier !== carrier) return;
      heartbeat.heard = true;
      this.#readAt = clock.now();
      try {
        reader.push(bytes);
      } catch (error) {
        this.#listener.violated(coded(error, 'PROTOCOL_ERROR', 'A frame could not be handled'));
      }
      this.#acknowledgeSoon();
      this.#runtime.moved?.('in', bytes.length);
    };
    this.#carrier = carrier;
    this.#heartbeat = heartbeat;
    carrier.listen({
      data,
      closed: (error) => lose(error ?? linkLost('it closed without a goodbye')),
    });
    data(early.take());
  }

  /** Goes on over a new carrier, from the first byte that the other side lacks. */
  resume(greeted: Greeted, acknowledged: number): void {
    this.log.acknowledge(acknowledged);
    this.#reported = this.received;
    // It may be another path altogether.
    this.pacer = new Pacer(this.#role);
    this.log.replay(greeted.carrier);
    // Its acknowledgement shows that the link works, even if there is nothing else to send.
    this.#ping();
    this.attach(greeted);
    // Last, because it runs users' callbacks, which may end the session.
    this.#acknowledged(acknowledged);
  }

  /** Gives up the carrier, if there is one. */
  drop(error: MuxlineError): void {
    if (!this.#carrier) return;
    this.#detach()?.destroy();
    this.#listener.lost(error);
  }

  afterRoundTrip(task: (() => void) | undefined): () => void {
    this.#ping();
    const probe = { end: this.position, task };
    this.#probes.push(probe);
    return () => {
      probe.task = undefined;
    };
  }

  write(frame: OutgoingFrame): void {
    this.#writer.write(frame);
  }

  /** The most that a frame of bulk may carry now. */
  frameBytes(): number {
    return this.pacer.frameBytes(this.#runtime.clock.now());
  }

  /** Whether the pacer lets bulk go now. If not, the listener is woken when it may. */
  takesBulk(expressInFlight: number): boolean {
    const { log, pacer, position } = this;
    const { clock } = this.#runtime;
    // What the carrier cannot get rid of would only stand in a control message's way. This also
    // stops a peer that acknowledges what it has not read.
    const backlog = this.#carrier?.reportsWritesLate ? 2 * pacer.window : 0;
    if (log.unwritten > backlog + MAX_UNWRITTEN_BYTES) {
      log.onWritten = () => this.#listener.wake();
      return false;
    }
    const waitMs = pacer.waitMs(
      clock.now(),
      position,
      position - log.acknowledged,
      expressInFlight,
    );
    if (waitMs > 0 && Number.isFinite(waitMs)) {
      this.#cancelPacing ??= clock.after(waitMs, () => {
        this.#cancelPacing = undefined;
        this.#listener.wake();
      });
    }
    return waitMs === 0;
  }

  wroteBulk(bytes: number): void {
    this.#bulk = true;
    this.pacer.sentBulk(bytes);
  }

  /** Sends what was written as one batch, with the acknowledgement that is owed. */
  sendBatch(): void {
    const carrier = this.#carrier;
    const counted = this.#writer.length;
    if (!carrier || (counted === 0 && !this.ackDue)) return;
    this.ackDue = false;
    if (counted === 0 && this.#reported === this.received) return;
    const now = this.#runtime.clock.now();
    if (this.#reported < this.received) {
      this.#reported = this.received;
      this.write({
        type: 'ack',
        received: this.received,
        timeUs: Math.round(1000 * this.#receivedAt),
        delayUs: Math.round(1000 * (now - this.#receivedAt)),
      });
    }
    const bulk = this.#bulk;
    this.#bulk = false;
    (this.#heartbeat as Heartbeat).spoke = true;
    this.log.send(carrier, this.#writer.take(), counted, now, bulk, this.pacer.window);
  }

  /** Ends a round of sending. */
  flush(): void {
    this.sendBatch();
    if (this.log.burden > MAX_UNACKNOWLEDGED_BYTES) {
      const why = `The other side left ${MAX_UNACKNOWLEDGED_BYTES} bytes unread while it kept sending`;
      this.#listener.violated(new MuxlineError('LIMIT_EXCEEDED', why));
    }
  }

  /** Sends what is left and closes the carrier. */
  end(closed: () => void): void {
    this.sendBatch();
    this.log.forget();
    const carrier = this.#detach();
    if (carrier) endCarrier(carrier, this.#runtime.clock, closed);
    else closed();
  }

  /** Acknowledges what has arrived, unless a round of sending is about to. */
  #acknowledgeSoon(): void {
    const owed = this.received - this.#reported;
    if (owed === 0) return;
    this.ackDue ||= owed >= this.#settings.breadth * DELAYED_ACK_BYTES;
    if (!this.ackDue) {
      this.#listener.wakeLater(this.#messagesEnd <= this.#reported);
    } else if (this.#listener.roundQueued()) {
      return;
    } else if (owed >= ACK_AT_ONCE_BYTES) {
      this.#listener.wake();
    } else if (!this.#ackQueued) {
      this.#ackQueued = true;
      this.#runtime.clock.afterIo(() => {
        this.#ackQueued = false;
        if (this.#reported < this.received) this.#listener.wake();
      });
    }
  }

  #ping(): void {
    this.write({ type: 'ping' });
    this.#listener.wake();
  }

  #acknowledged(position: number): void {
    const probes = this.#probes;
    while (probes.first && probes.first.end <= position) probes.shift()?.task?.();
    this.#listener.acknowledged(position);
    this.#listener.wake();
  }

  #detach(): Carrier | undefined {
    const carrier = this.#carrier;
    this.#carrier = undefined;
    this.#heartbeat?.stop();
    this.#cancelPacing?.();
    this.#cancelPacing = undefined;
    return carrier;
  }

  #onFrame(frame: IncomingFrame, size: number): void {
    if (frame.type === 'ack') {
      const bytes = frame.received - this.log.acknowledged;
      const batch = this.log.acknowledge(frame.received);
      if (batch) this.pacer.acknowledged(batch, frame, bytes, this.#readAt, this.position);
      this.#acknowledged(frame.received);
      return;
    }
    this.received += size;
    this.#receivedAt = this.#readAt;
    if (frame.type === 'message') this.#messagesEnd = this.received;
    this.ackDue ||= frame.type !== 'message' && frame.type !== 'done';
    if (frame.type !== 'unknown') this.#listener.frame(frame);
  }
}
