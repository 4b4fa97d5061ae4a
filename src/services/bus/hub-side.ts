// The bus at its hub: one topic, its count and its recent messages.

import { callReporting, invalidArgument, MuxlineError } from '../../base/errors.js';
import { BUS_HISTORY, BUS_HISTORY_BYTES, MAX_BUS_QUEUE_BYTES } from '../../base/limits.js';
import { Fifo } from '../../base/queues.js';
import { checkCallback } from '../../dispatcher/arguments.js';
import { checkBroadcastSize, oneMessage, THE_HUB, topicOf } from '../../service/channels.js';
import { defineService } from '../../service/define.js';
import type { Identity } from '../../service/identity.js';
import type { HubCore } from '../../service/member.js';
import { type Operations, serveOperations } from '../../service/operations.js';
import { RecordReader } from '../../service/records.js';
import type { Publication } from '../../service/routing/routing.js';
import { type BusMessage, busText, LAST, type LastMessage, SEND, textOf } from './messages.js';

/** Gets each message, and who sent it. */
type Listener = (message: BusMessage, from: Identity) => unknown;

/** The bus, for the program that has the hub. */
export interface HubBus {
  /** Whether `pause` is in force. */
  readonly paused: boolean;
  /** Until `resume`, what peers and gateways send is discarded. The hub's own still goes out. */
  pause(): void;
  /** Ends a pause. */
  resume(): void;
  /** An object, or its JSON text. Resolves when every listener has room for it. */
  send(message: BusMessage | string): Promise<void>;
  /** The last message, and how many there have been. */
  getLastMessage(): LastMessage;
  /** Adds a listener, which hears the hub's own messages too. */
  on(event: 'message', listener: Listener): this;
  /** Removes a listener. */
  off(event: 'message', listener: Listener): this;
}

/** @internal */
export class BusAtHub implements HubBus {
  paused = false;
  count = 0;
  /** Gateways, which get each message's text as it passes. */
  readonly taps = new Set<(text: string) => void>();
  /** Told when messages from another hub have been missed. */
  readonly onGap = new Set<(error: MuxlineError) => void>();
  readonly #listeners = new Set<Listener>();
  readonly #recent = new Fifo<string>();
  #recentLength = 0;
  #ownTurn: Promise<unknown> = Promise.resolve();
  #ownBytes = 0;

  constructor(private readonly hub: HubCore) {}

  async open(): Promise<void> {
    await this.hub.routing.subscribe({
      pattern: topicOf('bus'),
      from: undefined,
      identity: THE_HUB,
      deliver: (publication) => void this.#passed(publication),
      flushed: async () => {},
      end: () => {},
      missed: (error) => {
        this.hub.listener.log.write('warn', 'bus messages lost', { reason: error.message });
        for (const task of this.onGap) task(error);
      },
    });
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
  }

  async send(message: BusMessage | string): Promise<void> {
    const text = busText(message);
    const bytes = this.hub.platform.ops.byteLength(text);
    checkBroadcastSize(bytes);
    if (this.#ownBytes + bytes > MAX_BUS_QUEUE_BYTES) {
      throw new MuxlineError('LIMIT_EXCEEDED', 'Too much waits to go on the bus. Await each send');
    }
    this.#ownBytes += bytes;
    // In turn, so that a burst waits for listeners, and what one of them sends cannot overtake the
    // message that it is hearing.
    const sent = this.#ownTurn.then(() =>
      this.#publish(text, { ...THE_HUB, hub: this.hub.hubs.name }),
    );
    this.#ownTurn = sent
      .catch(() => {})
      .then(() => {
        this.#ownBytes -= bytes;
      });
    await sent;
  }

  /** From a peer or a gateway. Resolves with false if it was discarded. */
  async accept(given: string, from: Identity): Promise<boolean> {
    checkBroadcastSize(this.hub.platform.ops.byteLength(given));
    const text = busText(given);
    if (this.paused) return false;
    await this.#publish(text, from);
    return true;
  }

  /** The text of the message that brought the count to `number`, if it is still held. */
  textOf(number: number): string | undefined {
    return number > this.count
      ? undefined
      : this.#recent.at(this.#recent.length - 1 - (this.count - number));
  }

  getLastMessage(): LastMessage {
    return { count: this.count, message: JSON.parse(this.textOf(this.count) ?? 'null') };
  }

  on(event: 'message', listener: Listener): this {
    if (event !== 'message') throw invalidArgument("The bus has one event, 'message'");
    checkCallback(listener);
    this.#listeners.add(listener);
    return this;
  }

  off(_event: 'message', listener: Listener): this {
    this.#listeners.delete(listener);
    return this;
  }

  #publish(text: string, from: Identity): Promise<unknown> | undefined {
    const { routing, platform } = this.hub;
    return routing.publish(oneMessage(platform.ops, topicOf('bus'), from, text)).held;
  }

  #passed({ batch, from }: Publication): void {
    for (const record = new RecordReader(this.hub.platform.ops, batch); record.next(); ) {
      const text = textOf(record.payload);
      const recent = this.#recent;
      this.count++;
      recent.push(text);
      this.#recentLength += text.length;
      while (
        recent.length > BUS_HISTORY ||
        (recent.length > 1 && this.#recentLength > BUS_HISTORY_BYTES)
      ) {
        this.#recentLength -= (recent.shift() as string).length;
      }
      for (const tap of [...this.taps]) tap(text);
      // Each gets an object of its own, which it may change.
      for (const listener of [...this.#listeners])
        callReporting("'message' listener", () => listener(JSON.parse(text), from));
    }
  }
}

const OPERATIONS: Operations<BusAtHub> = {
  [SEND]: [
    'bus:send',
    ({ service, member, bytes }) => service.accept(textOf(bytes), member.identity),
  ],
  [LAST]: [
    'bus:read',
    ({ service }) => ({ count: service.count, text: service.textOf(service.count) }),
  ],
};

/** @internal */
export const busAtHub = defineService({
  name: 'muxline/bus',
  scopes: ['bus:read', 'bus:send'],
  async hub(hub) {
    const bus = new BusAtHub(hub.core);
    await bus.open();
    hub.onMember((member) => serveOperations(member, bus, OPERATIONS));
    return bus;
  },
});
