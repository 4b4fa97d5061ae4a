// What was sent and is not yet acknowledged. Positions count the bytes of all frames but
// acknowledgements, from the start of the session. The bytes kept for a replay are the very ones
// that went to the carrier, so a resumable session makes no further copy.

import { type BlockPool, HEADROOM } from '../../base/block-pool.js';
import { protocolError } from '../../base/errors.js';
import { Fifo } from '../../base/queues.js';
import type { Batch } from '../../wire/frame-writer.js';
import type { Carrier } from '../carrier.js';

/** What a batch costs beyond its bytes, so that a flood of tiny ones is bounded too. */
const BATCH_OVERHEAD_BYTES = 256;
/** A small batch can keep a whole slab of the allocator alive. Beyond this many, each gets its own. */
const SLAB_BATCHES = 1024;
/** The new link may be far slower than the old, and only a whole piece is a sign of life. */
const REPLAY_PIECE_BYTES = 16 * 1024;

export interface Sent {
  /** The position after the batch. */
  readonly end: number;
  readonly sentAt: number;
  /** With this batch. */
  readonly inFlight: number;
  /** The pacer's, at that time. */
  readonly window: number;
  /** Whether the pacer let it, or an earlier batch of the same acknowledgement, go. */
  bulk: boolean;
}

interface Entry extends Sent {
  /** Kept for a replay, with the way to undo what the carrier did to them. */
  bytes: Uint8Array | undefined;
  restore: (() => void) | undefined;
  /** Goes back to the pool when the batch is both written and no longer kept. */
  block: Uint8Array | undefined;
  written: boolean;
}

export class SendLog {
  sent = 0;
  acknowledged = 0;
  /** Called once, at the next write that completes. */
  onWritten: (() => void) | undefined;
  readonly #entries = new Fifo<Entry>();
  /** One for each carrier, since a lost one may report its writes late or never. */
  #backlog = { cost: 0 };
  #replayedUntil = 0;
  readonly #blocks: BlockPool;
  readonly #keepsBytes: boolean;

  constructor(blocks: BlockPool, keepsBytes: boolean) {
    this.#blocks = blocks;
    this.#keepsBytes = keepsBytes;
  }

  get inFlight(): number {
    return this.sent - this.acknowledged;
  }

  /** The cost of batches that the carrier has not got rid of. */
  get unwritten(): number {
    return this.#backlog.cost;
  }

  /** The memory that a peer can make us hold by not reading, or by not acknowledging. */
  get burden(): number {
    return Math.max(this.unwritten, this.inFlight + BATCH_OVERHEAD_BYTES * this.#entries.length);
  }

  /** Writes a batch, of which the first `counted` bytes are to be acknowledged. */
  send(
    carrier: Carrier,
    batch: Batch,
    counted: number,
    now: number,
    bulk: boolean,
    window: number,
  ): void {
    const { block } = batch;
    const crowded = !block && this.#entries.length > SLAB_BATCHES;
    const bytes = crowded ? new Uint8Array(batch.bytes) : batch.bytes;
    this.sent += counted;
    const entry: Entry = {
      end: this.sent,
      sentAt: now,
      inFlight: this.inFlight,
      window,
      bulk,
      bytes: this.#keepsBytes && counted > 0 ? bytes.subarray(0, counted) : undefined,
      restore: undefined,
      block: carrier.releasesBytes ? block : undefined,
      written: false,
    };
    if (counted > 0) this.#entries.push(entry);
    const restore = this.#write(carrier, bytes, block ? HEADROOM : 0, entry);
    if (entry.bytes) entry.restore = restore;
  }

  /** Returns the latest batch that this acknowledgement completes, if its timing means anything. */
  acknowledge(position: number): Sent | undefined {
    if (position < this.acknowledged || position > this.sent) {
      throw protocolError(
        `it acknowledged byte ${position}, outside ${this.acknowledged} to ${this.sent}`,
      );
    }
    this.acknowledged = position;
    const entries = this.#entries;
    let latest: Entry | undefined;
    while (entries.first && entries.first.end <= position) {
      entries.first.bulk ||= latest?.bulk === true;
      latest = entries.shift() as Entry;
      latest.bytes = undefined;
      this.#recycle(latest);
    }
    return latest && latest.end > this.#replayedUntil ? latest : undefined;
  }

  /** Writes all that is not acknowledged to a new carrier. */
  replay(carrier: Carrier): void {
    this.#backlog = { cost: 0 };
    this.#replayedUntil = this.sent;
    for (const entry of this.#entries.toArray()) {
      const bytes = entry.bytes as Uint8Array;
      entry.restore?.();
      // Two carriers may now hold the block, so it is left to the garbage collector.
      entry.restore = entry.block = undefined;
      const from = Math.max(0, bytes.length - (entry.end - this.acknowledged));
      for (let at = from; at < bytes.length; at += REPLAY_PIECE_BYTES) {
        this.#write(carrier, bytes.subarray(at, at + REPLAY_PIECE_BYTES), 0, entry);
      }
    }
  }

  /** The session is over, though its user may hold on to it. */
  forget(): void {
    this.#entries.takeAll();
  }

  #write(carrier: Carrier, bytes: Uint8Array, headroom: number, entry: Entry): Entry['restore'] {
    const backlog = this.#backlog;
    const cost = bytes.length + BATCH_OVERHEAD_BYTES;
    backlog.cost += cost;
    const written = (): void => {
      backlog.cost -= cost;
      entry.written = true;
      this.#recycle(entry);
      const { onWritten } = this;
      this.onWritten = undefined;
      onWritten?.();
    };
    return carrier.write(bytes, written, headroom);
  }

  /** An acknowledgement alone is not enough: a peer may acknowledge what it has not read. */
  #recycle(entry: Entry): void {
    if (!entry.block || !entry.written || entry.bytes) return;
    this.#blocks.release(entry.block);
    entry.block = undefined;
  }
}
