// An app's recent output, and each reader's place in it. When it is full, the app waits for any
// reader that is still reading. One that has stalled is left behind, and told how much it missed.
import type { Clock } from '../../../base/clock.js';
import { APP_LAST_OUTPUT_BYTES, APP_OUTPUT_BYTES } from '../../../base/limits.js';

/** What a piece costs beyond its bytes, so that a flood of tiny ones is bounded too. */
const PIECE_OVERHEAD_BYTES = 64;

/** While an app waits, its readers are looked at this often at least. */
const LONGEST_WATCH_MS = 500;

export interface Piece {
  stream: 'stdout' | 'stderr';
  bytes: Uint8Array;
}

interface Link extends Piece {
  next: Link | undefined;
}

export interface Reader {
  /** How long it may keep the app waiting without a sign of life. */
  patienceMs: number;
  /** While false, its clock stands still. */
  readonly connected: () => boolean;
}

export class Cursor {
  /** Undefined when it has read all there is. */
  at: Link | undefined;
  missedBytes = 0;
  movedAt = 0;
  stalled = false;
  wake: (() => void) | undefined;

  constructor(readonly reader: Reader) {}
}

export class OutputBuffer {
  size = 0;
  ended = false;
  /** Called when `full` has become false. */
  onRoom: () => void = () => {};
  #first: Link | undefined;
  #last: Link | undefined;
  #droppedBytes = 0;
  #capacity = APP_OUTPUT_BYTES;
  readonly #cursors = new Set<Cursor>();
  #fullSince: number | undefined;
  #cancelWatch: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  get full(): boolean {
    return this.#fullSince !== undefined;
  }

  get heldBytes(): number {
    let bytes = 0;
    for (let link = this.#first; link; link = link.next) bytes += link.bytes.length;
    return bytes;
  }

  push(piece: Piece): void {
    const link: Link = { stream: piece.stream, bytes: piece.bytes, next: undefined };
    if (this.#last) this.#last.next = link;
    this.#first ??= link;
    this.#last = link;
    this.size += link.bytes.length + PIECE_OVERHEAD_BYTES;
    for (const cursor of this.#cursors) {
      cursor.at ??= link;
      cursor.wake?.();
    }
    this.#trim();
  }

  /** For an app's grace, which a slow reader must not use up. */
  widen(): void {
    this.#capacity = APP_LAST_OUTPUT_BYTES;
    this.#trim();
  }

  end(): void {
    this.ended = true;
    this.#cancelWatch?.();
    for (const cursor of this.#cursors) cursor.wake?.();
  }

  /** It starts at the oldest that is held. */
  open(reader: Reader): Cursor {
    const cursor = new Cursor(reader);
    cursor.at = this.#first;
    cursor.missedBytes = this.#droppedBytes;
    this.#cursors.add(cursor);
    this.moved(cursor);
    return cursor;
  }

  close(cursor: Cursor): void {
    this.#cursors.delete(cursor);
    cursor.at = undefined;
    this.#trim();
  }

  /** The reader has shown that it still reads. */
  moved(cursor: Cursor): void {
    cursor.movedAt = this.clock.now();
    cursor.stalled = false;
  }

  take(cursor: Cursor): Piece | undefined {
    const link = cursor.at;
    if (!link) return undefined;
    cursor.at = link.next;
    this.moved(cursor);
    if (this.full) this.#trim();
    return link;
  }

  #trim(): void {
    // After the end nothing waits, and what is held is all that a late reader can get.
    while (!this.ended && this.size > APP_OUTPUT_BYTES && this.#holders().length === 0) {
      const link = this.#first as Link;
      for (const cursor of this.#cursors) {
        if (cursor.at !== link) continue;
        cursor.at = link.next;
        cursor.missedBytes += link.bytes.length;
      }
      this.#first = link.next;
      if (!link.next) this.#last = undefined;
      // A reader that is stuck in a write still holds it, and must not hold all that follows.
      link.next = undefined;
      this.size -= link.bytes.length + PIECE_OVERHEAD_BYTES;
      this.#droppedBytes += link.bytes.length;
    }
    if (this.size > this.#capacity && !this.ended) {
      this.#fullSince ??= this.clock.now();
      this.#watch();
    } else if (this.full) {
      this.#fullSince = undefined;
      this.onRoom();
    }
  }

  #holders(): Cursor[] {
    return [...this.#cursors].filter(({ at, stalled }) => at === this.#first && !stalled);
  }

  /** The timer is left to run while the buffer fills and empties, which it may do very often. */
  #watch(): void {
    if (this.#cancelWatch) return;
    const patienceMs = Math.min(...this.#holders().map(({ reader }) => reader.patienceMs));
    this.#cancelWatch = this.clock.after(Math.min(patienceMs / 4, LONGEST_WATCH_MS), () => {
      this.#cancelWatch = undefined;
      const now = this.clock.now();
      for (const cursor of this.#holders()) {
        if (!cursor.reader.connected()) cursor.movedAt = now;
        cursor.stalled =
          now - Math.max(cursor.movedAt, this.#fullSince ?? now) >= cursor.reader.patienceMs;
      }
      this.#trim();
    });
  }
}
