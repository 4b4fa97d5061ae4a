import type { MuxlineError } from '../../base/errors.js';
import type { Priority, StreamKind } from '../../wire/frames.js';
import type { Inflow } from '../receive/inflow.js';
import type { Lane } from './lane.js';
import type { Outflow } from './outflow.js';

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
