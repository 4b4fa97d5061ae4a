// Carriers over NATS. Each numbers its packets, so whatever NATS drops, repeats or reorders shows as
// a cut link, and the session above repairs that as it does any other.

import { linkLost, type MuxlineError } from '../base/errors.js';
import { MAX_HANDSHAKES, MAX_HUBS } from '../base/limits.js';
import { nodePlatform } from '../dispatcher/node/platform.js';
import { BaseCarrier } from '../session/carrier.js';
import type { Connection } from './connection.js';

const [OPEN, DATA, CLOSE] = [1, 2, 3];
export const ID_BYTES = 12;
/** The kind, the sender's id, the carrier's number, and the packet's. */
const HEADER_BYTES = 1 + ID_BYTES + 4 + 4;
/** Larger packets gain nothing, and hold up what follows them. */
const LARGEST_PACKET_BYTES = 128 * 1024;

export const inboxOf = (id: string): string => `to.${id}`;

type Send = (kind: number, packet: number, bytes?: Uint8Array) => void;

class NatsCarrier extends BaseCarrier {
  readonly releasesBytes = true;
  #sent = 0;
  #expected = 0;
  #open = true;

  constructor(
    private readonly connection: Pick<Connection, 'maxPayload'>,
    private readonly send: Send,
    private readonly onClosed: () => void,
  ) {
    super();
  }

  write(bytes: Uint8Array, written: () => void): undefined {
    const room = Math.min(this.connection.maxPayload, LARGEST_PACKET_BYTES) - HEADER_BYTES;
    for (let at = 0; this.#open && at < bytes.length; at += room) {
      this.send(DATA, this.#sent, bytes.subarray(at, at + room));
      this.#sent = (this.#sent + 1) >>> 0;
    }
    queueMicrotask(written);
  }

  take(packet: number, bytes: Uint8Array): void {
    const expected = this.#expected;
    this.#expected = (packet + 1) >>> 0;
    if (packet === expected) this.received(bytes);
    else this.destroy(linkLost('NATS dropped a message'));
  }

  end(): void {
    this.destroy();
  }

  destroy(error?: MuxlineError): void {
    if (this.#open) this.send(CLOSE, 0);
    this.drop(error);
  }

  /** Without a word to the other side. */
  drop(error?: MuxlineError): void {
    if (!this.#open) return;
    this.#open = false;
    this.onClosed();
    queueMicrotask(() => this.closed(error));
  }
}

/** This hub's carriers. Of two hubs only one ever dials, so its numbers tell theirs apart. */
export class Carriers {
  readonly #all = new Map<string, NatsCarrier>();
  #lastNumber = 0;

  constructor(
    private readonly id: string,
    private readonly connection: Pick<Connection, 'maxPayload' | 'publish'>,
    private readonly accept: (carrier: NatsCarrier) => void,
  ) {}

  dial(other: string): NatsCarrier {
    this.#lastNumber = (this.#lastNumber + 1) >>> 0;
    this.#send(other, this.#lastNumber, OPEN, 0);
    return this.#add(other, this.#lastNumber);
  }

  take(given: Uint8Array): void {
    if (given.length < HEADER_BYTES) return;
    const bytes = Buffer.from(given.buffer, given.byteOffset, given.length);
    const [kind] = bytes;
    const other = bytes.toString('hex', 1, 1 + ID_BYTES);
    const number = bytes.readUInt32BE(1 + ID_BYTES);
    const carrier = this.#all.get(`${other}:${number}`);
    if (kind === CLOSE) {
      carrier?.drop();
    } else if (kind === DATA) {
      if (carrier) carrier.take(bytes.readUInt32BE(HEADER_BYTES - 4), bytes.subarray(HEADER_BYTES));
      else this.#send(other, number, CLOSE, 0);
    } else if (kind === OPEN && !carrier && this.#all.size < MAX_HUBS + MAX_HANDSHAKES) {
      this.accept(this.#add(other, number));
    }
  }

  dropAll(why: string): void {
    for (const carrier of [...this.#all.values()]) carrier.drop(linkLost(why));
  }

  #add(other: string, number: number): NatsCarrier {
    const key = `${other}:${number}`;
    const carrier = new NatsCarrier(
      this.connection,
      (...packet) => this.#send(other, number, ...packet),
      () => this.#all.delete(key),
    );
    this.#all.set(key, carrier);
    return carrier;
  }

  #send(other: string, number: number, kind: number, packet: number, bytes?: Uint8Array): void {
    const whole = nodePlatform.ops.alloc(HEADER_BYTES + (bytes?.length ?? 0)) as Buffer;
    whole[0] = kind;
    whole.write(this.id, 1, 'hex');
    whole.writeUInt32BE(number, 1 + ID_BYTES);
    whole.writeUInt32BE(packet, HEADER_BYTES - 4);
    if (bytes) whole.set(bytes, HEADER_BYTES);
    this.connection.publish(inboxOf(other), whole);
  }
}
