// The bus at its hub: one topic, its count and its recent messages.

import { isUtf8 } from 'node:buffer';
import { callReporting, invalidArgument, MuxlineError } from '../../../base/errors.js';
import { BUS_HISTORY, BUS_HISTORY_BYTES, MAX_BUS_QUEUE_BYTES } from '../../../base/limits.js';
import { Fifo } from '../../../base/queues.js';
import { checkCallback } from '../../../dispatcher/arguments.js';
import type { Account, Steps } from '../../../service/account.js';
import { checkBroadcastSize, oneMessage, THE_HUB, topicOf } from '../../../service/channels.js';
import { defineService } from '../../../service/define.js';
import type { Identity } from '../../../service/identity.js';
import type { HubCore } from '../../../service/member.js';
import {
  type Invocation,
  type Operations,
  sendLongAnswer,
  serveOperations,
} from '../../../service/operations.js';
import { type Bytes, RecordReader } from '../../../service/records.js';
import type { Publication } from '../../../service/routing/routing.js';
import { type BusMessage, busText, LAST, type LastMessage, SEND } from '../messages.js';
import { checkJson } from './json-check.js';

/** Up to this size, a message is parsed or quoted in one go. */
const STEP_BYTES = 32 * 1024;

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
  /** Gateways, which get each message's JSON as it passes. */
  readonly taps = new Set<(json: Buffer) => void>();
  /** Told when messages from another hub have been missed. */
  readonly onGap = new Set<(error: MuxlineError) => void>();
  readonly #listeners = new Set<Listener>();
  readonly #recent = new Fifo<Buffer>();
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
  async accept(given: Uint8Array, from: Identity, account: Account): Promise<boolean> {
    return account.inSlices(this.#accept(asBuffer(given), from));
  }

  *#accept(given: Buffer, from: Identity): Steps<boolean | Promise<boolean>> {
    checkBroadcastSize(given.length);
    if (!isUtf8(given)) throw invalidArgument('The message is not UTF-8');
    const json = given.length > STEP_BYTES ? yield* objectIn(given) : busText(String(given));
    return !this.paused && (this.#publish(json, from)?.then(() => true) ?? true);
  }

  /** The message that brought the count to `number`, if it is still held. */
  jsonOf(number: number): Buffer | undefined {
    return number > this.count
      ? undefined
      : this.#recent.at(this.#recent.length - 1 - (this.count - number));
  }

  getLastMessage(): LastMessage {
    return { count: this.count, message: JSON.parse(String(this.jsonOf(this.count) ?? 'null')) };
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

  #publish(text: Bytes, from: Identity): Promise<unknown> | undefined {
    const { routing, platform } = this.hub;
    return routing.publish(oneMessage(platform.ops, topicOf('bus'), from, text)).held;
  }

  #passed({ batch, from }: Publication): void {
    for (const record = new RecordReader(this.hub.platform.ops, batch); record.next(); ) {
      const json = asBuffer(record.payload);
      const recent = this.#recent;
      this.count++;
      recent.push(json);
      this.#recentLength += json.length;
      while (
        recent.length > BUS_HISTORY ||
        (recent.length > 1 && this.#recentLength > BUS_HISTORY_BYTES)
      ) {
        this.#recentLength -= (recent.shift() as Buffer).length;
      }
      for (const tap of [...this.taps]) tap(json);
      // Each gets an object of its own, which it may change.
      for (const listener of [...this.#listeners])
        callReporting("'message' listener", () => listener(JSON.parse(String(json)), from));
    }
  }
}

function asBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}

/** As `busText`, for a large message. */
function* objectIn(given: Buffer): Steps<Buffer> {
  const [start, end] = [given.indexOf('{'), given.lastIndexOf('}') + 1];
  const around = (): string => given.toString('utf8', 0, start) + given.toString('utf8', end);
  if (start < 0 || end < start || around().trim() !== '')
    throw invalidArgument('The message must be a JSON object, as in {"type": "subject"}');
  yield* checkJson(given.subarray(start, end));
  return given.subarray(start, end);
}

/** The answer holds the message as a string, so a large one is quoted piece by piece. */
function* answerLast({ service: bus, member, args }: Invocation<BusAtHub>): Steps<unknown> {
  const { count } = bus;
  const json = bus.jsonOf(count);
  if (!json || json.length <= STEP_BYTES) return { count, text: json?.toString() };
  const { account } = member;
  if (account.overdrawn) throw account.refusal('Await earlier calls first');
  const pieces = [
    Buffer.from(`{"ticket":${Object(args).ticket ?? null},"value":{"count":${count},"text":"`),
  ];
  for (let at = 0; at < json.length; at += STEP_BYTES) {
    // As Latin-1, the bytes of other characters pass through as they are, wherever a piece ends.
    const quoted = JSON.stringify(json.toString('latin1', at, at + STEP_BYTES));
    yield void pieces.push(Buffer.from(quoted, 'latin1').subarray(1, -1));
  }
  const answer = Buffer.concat([...pieces.splice(0), Buffer.from('"}}')]);
  return sendLongAnswer(member, answer);
}

const OPERATIONS: Operations<BusAtHub> = {
  [SEND]: [
    'bus:send',
    ({ service, member, bytes }) => service.accept(bytes, member.identity, member.account),
  ],
  [LAST]: ['bus:read', (call) => call.member.account.inSlices(answerLast(call))],
};

/** @internal */
export const busAtHub = defineService({
  name: 'muxline/bus',
  scopes: ['bus:read', 'bus:send'],
  async hub(hub) {
    const bus = new BusAtHub(hub.core);
    await bus.open();
    hub.onFirstUse((member) => serveOperations(member, bus, OPERATIONS));
    return bus;
  },
});
