// Who sends next. Control frames are written the moment they arise, so they always lead. Then come
// flows that ask for little, past the pacer. The rest is bulk: paced, and shared by weight.

import { SMALL_MESSAGE_BYTES } from '../../base/limits.js';
import { Fifo, Heap } from '../../base/queues.js';
import type { Priority } from '../../wire/frames.js';
import type { Link } from '../link.js';

export const WEIGHT: Record<Priority, number> = { high: 16, normal: 4, low: 1 };

/** A flow with no more than this waiting and in flight is not bulk. One small message fits. */
const EXPRESS_BYTES = SMALL_MESSAGE_BYTES + 1024;
/** A WebSocket message arrives as a whole, so more bulk than this does not join urgent frames. */
const RIDE_ALONG_BYTES = 1024;

/** Something with frames to send: one stream's bytes, or the messages to one handler. */
export abstract class Flow {
  /** Bytes sent, divided by weight. The bulk flow with the lowest goes next. */
  rank = 0;
  scheduled = false;
  inFlight = 0;
  /** How many times `EXPRESS_BYTES` all flows may have sent past the pacer, for this one to follow. */
  abstract readonly expressShare: number;
  abstract readonly weight: number;
  /** Bytes that wait to be sent. */
  abstract readonly backlog: number;
  /** Whether `writeFrames` would write anything. */
  abstract ready(): boolean;
  /** Writes about `maxBytes`. Returns the payload bytes that `arrived` is to be told of. */
  abstract writeFrames(link: Link, maxBytes: number): number;
  /** Runs when the scheduler's books are straight. True if more data is likely within this tick. */
  abstract wrote(): boolean;
  abstract arrived(payloadBytes: number): void;
}

interface Turn {
  flow: Flow;
  end: number;
  wireBytes: number;
  payloadBytes: number;
  express: boolean;
}

export class Scheduler {
  readonly #woken = new Fifo<Flow>();
  readonly #bulk = new Heap<Flow>();
  readonly #unacknowledged = new Fifo<Turn>();
  #expressInFlight = 0;
  /** The rank of the last bulk turn. A flow that joins starts here, with nothing saved up. */
  #rank = 0;

  readonly #expressBytes: number;
  readonly #requestRun: () => void;

  constructor(requestRun: () => void, breadth = 1) {
    this.#requestRun = requestRun;
    this.#expressBytes = breadth * EXPRESS_BYTES;
  }

  wake(flow: Flow): void {
    if (flow.scheduled) return;
    flow.scheduled = true;
    this.#woken.push(flow);
    this.#requestRun();
  }

  /** Sends what may go now, up to about `budget` bytes of bulk. True if it should run again. */
  run(link: Link, largestFrame: number, budget: number): boolean {
    const chunkSize = Math.min(largestFrame, link.frameBytes());
    this.#sendExpress(link, chunkSize);
    const stopAt = link.position + budget;
    let urgent = link.batched > 0;
    while (link.connected && this.#bulk.first && link.takesBulk(this.#expressInFlight)) {
      const flow = this.#bulk.shift() as Flow;
      if (!flow.ready()) {
        flow.scheduled = false;
        continue;
      }
      const size = Math.min(flow.backlog, chunkSize);
      if (link.batched + size > (urgent ? RIDE_ALONG_BYTES : chunkSize + RIDE_ALONG_BYTES / 2)) {
        link.sendBatch();
        urgent = false;
      }
      this.#rank = flow.rank;
      const { weight } = flow;
      const wireBytes = this.#giveTurn(link, flow, chunkSize, false);
      link.wroteBulk(wireBytes);
      flow.rank += wireBytes / weight;
      if (flow.ready()) this.#bulk.push(flow);
      else flow.scheduled = false;
      // A source needs the rest of this tick to refill. Going on without it would hand its share
      // to the others.
      if (flow.wrote() || this.#woken.length > 0 || link.position >= stopAt) return true;
    }
    return false;
  }

  acknowledged(position: number): void {
    const turns = this.#unacknowledged;
    while (turns.first && turns.first.end <= position) {
      const { flow, wireBytes, payloadBytes, express } = turns.shift() as Turn;
      flow.inFlight -= wireBytes;
      if (express) this.#expressInFlight -= wireBytes;
      if (payloadBytes > 0) flow.arrived(payloadBytes);
    }
  }

  #sendExpress(link: Link, chunkSize: number): void {
    while (link.connected && this.#woken.length > 0) {
      const flow = this.#woken.shift() as Flow;
      if (!flow.ready()) {
        flow.scheduled = false;
      } else if (
        flow.inFlight + flow.backlog <= this.#expressBytes &&
        this.#expressInFlight + flow.backlog <= flow.expressShare * this.#expressBytes
      ) {
        this.#giveTurn(link, flow, chunkSize, true);
        if (flow.ready()) this.#woken.push(flow);
        else flow.scheduled = false;
        flow.wrote();
      } else {
        flow.rank = Math.max(flow.rank, this.#rank);
        this.#bulk.push(flow);
      }
    }
  }

  #giveTurn(link: Link, flow: Flow, maxBytes: number, express: boolean): number {
    const start = link.position;
    const payloadBytes = flow.writeFrames(link, maxBytes);
    const end = link.position;
    const wireBytes = end - start;
    flow.inFlight += wireBytes;
    if (express) this.#expressInFlight += wireBytes;
    this.#unacknowledged.push({ flow, end, wireBytes, payloadBytes, express });
    return wireBytes;
  }
}
