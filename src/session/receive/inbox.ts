// The other side's messages: held to the limits that we announced, and each answered exactly once.
import { invalidArgument, type MuxlineError, protocolError } from '../../base/errors.js';
import { MESSAGE_OVERHEAD_BYTES } from '../../base/limits.js';
import { IdTable } from '../../base/tables.js';
import type { MessageFrame, OpenFrame } from '../../wire/frames.js';
import type { SessionContext } from '../context.js';
import { Outflow } from '../send/outflow.js';
import { Arrival, type Results } from './arrival.js';
import { Inflow } from './inflow.js';

export class Inbox implements Results {
  readonly arrivals = new IdTable<Arrival>();
  pendingBytes = 0;
  /** Whether the results that are not yet written go even if nothing else does. */
  resultsDue = false;
  #openStreams = 0;
  /** Messages that finished one after another, to be reported in one frame. */
  #doneFrom = 0;
  #doneCount = 0;
  readonly #context: SessionContext;

  constructor(
    context: SessionContext,
    public nextId: number,
  ) {
    this.#context = context;
  }

  admit(frame: MessageFrame | OpenFrame): Arrival {
    const { id, name } = frame;
    const context = this.#context;
    const { maxPendingBytes, maxOpenStreams } = context.limits;
    if (id !== this.nextId) throw protocolError(`message ${id} came where ${this.nextId} was due`);
    this.nextId += 2;
    let meta: unknown;
    try {
      if (frame.meta) meta = JSON.parse(frame.meta);
    } catch {
      // That fails this message alone, once it is counted.
    }
    let arrival: Arrival;
    if (frame.type === 'message') {
      const { payload } = frame;
      // Text is charged by characters, which are never more than the bytes that the sender counted.
      const cost = payload.length + name.length + frame.meta.length + MESSAGE_OVERHEAD_BYTES;
      if (this.pendingBytes + cost > maxPendingBytes) {
        throw protocolError(`it went beyond maxPendingBytes (${maxPendingBytes})`);
      }
      arrival = new Arrival(this, id, name, meta, 'small', payload.length);
      arrival.payload = payload;
      this.pendingBytes += arrival.pendingBytes = cost;
    } else {
      if (this.#openStreams === maxOpenStreams) {
        throw protocolError(`it went beyond maxOpenStreams (${maxOpenStreams})`);
      }
      this.#openStreams++;
      arrival = new Arrival(this, id, name, meta, frame.kind, frame.size);
      arrival.inflow = new Inflow(context, frame.size);
      arrival.inflow.id = id;
      if (frame.kind === 'duplex') {
        arrival.outflow = new Outflow(context, frame.priority);
        arrival.outflow.open(id);
      }
    }
    this.arrivals.add(arrival);
    if (frame.meta && meta === undefined) arrival.fail(invalidArgument('A meta is not JSON'));
    return arrival;
  }

  report(arrival: Arrival, error?: MuxlineError): void {
    const { id, inflow, pendingBytes } = arrival;
    this.arrivals.remove(arrival);
    this.pendingBytes -= pendingBytes;
    if (inflow) this.#openStreams--;
    if (error) {
      this.#context.control({ type: 'fail', id, code: error.code, message: error.message });
      return;
    }
    if (id !== this.#doneFrom + 2 * this.#doneCount) this.writeResults();
    if (this.#doneCount++ === 0) this.#doneFrom = id;
    this.resultsDue ||= !arrival.unhurried;
    if (this.resultsDue) this.#context.wake();
    else this.#context.wakeLater();
  }

  writeResults(): void {
    this.resultsDue = false;
    if (this.#doneCount === 0) return;
    this.#context.control({ type: 'done', id: this.#doneFrom, count: this.#doneCount });
    this.#doneCount = 0;
  }

  failAll(error: MuxlineError): void {
    // Youngest first, so that no failure gives a waiting message its turn.
    for (const arrival of this.arrivals.toArray().reverse()) arrival.abandon(error);
  }
}
