// What was sent and is not yet acknowledged. Positions count the bytes of all frames but
// acknowledgements, from the start of the session.
import { type BlockPool, HEADROOM } from '../wire/block-pool.js';
import { protocolError } from '../wire/errors.js';
import type { Batch } from '../wire/frame-writer.js';
import type { Carrier } from './carrier.js';
import { Fifo } from './fifo.js';

/** What a batch costs beyond its bytes, so that a flood of tiny ones is bounded too. */
const BATCH_OVERHEAD_BYTES = 256;

export interface Sent {
  /** The position after the batch. */
  readonly end: number;
  readonly sentAt: number;
  /** With this batch. */
  readonly inFlight: number;
  /** Whether the pacer let it, or an earlier batch of the same acknowledgement, go. */
  bulk: boolean;
}

export class SendLog {
  sent = 0;
  acknowledged = 0;
  /** The cost of batches that the carrier has not got rid of. */
  unwritten = 0;
  /** Called once, at the next write that completes. */
  onWritten: (() => void) | undefined;
  readonly #entries = new Fifo<Sent>();

  constructor(private readonly blocks: BlockPool) {}

  get inFlight(): number {
    return this.sent - this.acknowledged;
  }

  /** The memory that a peer can make us hold by not reading, or by not acknowledging. */
  get burden(): number {
    return Math.max(this.unwritten, this.inFlight + BATCH_OVERHEAD_BYTES * this.#entries.length);
  }

  /** Writes a batch, of which the first `counted` bytes are to be acknowledged. */
  send(
    carrier: Carrier,
    { bytes, block }: Batch,
    counted: number,
    now: number,
    bulk: boolean,
  ): void {
    this.sent += counted;
    if (counted > 0)
      this.#entries.push({ end: this.sent, sentAt: now, inFlight: this.inFlight, bulk });
    const cost = bytes.length + BATCH_OVERHEAD_BYTES;
    this.unwritten += cost;
    const written = (): void => {
      this.unwritten -= cost;
      if (block && carrier.releasesBytes) this.blocks.release(block);
      const { onWritten } = this;
      this.onWritten = undefined;
      onWritten?.();
    };
    carrier.write(bytes, written, block ? HEADROOM : 0);
  }

  /** Returns the latest batch that this acknowledgement completes, if any. */
  acknowledge(position: number): Sent | undefined {
    if (position < this.acknowledged || position > this.sent) {
      throw protocolError(
        `it acknowledged byte ${position}, outside ${this.acknowledged} to ${this.sent}`,
      );
    }
    this.acknowledged = position;
    const entries = this.#entries;
    let latest: Sent | undefined;
    while (entries.first && entries.first.end <= position) {
      entries.first.bulk ||= latest?.bulk === true;
      latest = entries.shift();
    }
    return latest;
  }
}
