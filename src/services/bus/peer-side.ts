import { handled } from '../../base/deadlines.js';
import { checkCallback } from '../../dispatcher/arguments.js';
import type { Calls } from '../../dispatcher/calls.js';
import { defineService } from '../../service/define.js';
import { fieldsOf, isCount, isText, optional } from '../../service/fields.js';
import type { Identity } from '../../service/identity.js';
import type { Overflow } from '../pubsub/messages.js';
import { type Listening, listenTo, type PubSub, pubsubAtPeer } from '../pubsub/peer-side.js';
import type { Subscription } from '../pubsub/subscription.js';
import { type BusMessage, busText, LAST, type LastMessage, SEND } from './messages.js';

/** What `bus.onMessage` takes. */
export interface BusListenOptions {
  /** Whether this peer's own messages count. True by default. */
  own?: boolean;
  /** Gives the JSON text as it was sent, in place of the object. */
  raw?: boolean;
  /** With `'latest'`, a listener that is behind misses messages, and holds up no sender. */
  overflow?: Overflow;
}

const last = fieldsOf<{ count: number; text?: string }>("the bus's last message", {
  count: isCount,
  text: optional(isText),
});

/** JSON objects to everyone, in one order for all. */
export class Bus {
  /** @internal */
  constructor(
    private readonly calls: Calls,
    private readonly pubsub: PubSub<unknown>,
  ) {}

  /** An object, or its JSON text. Resolves with false if the bus is paused, and has discarded it. */
  send(message: BusMessage | string, { signal }: { signal?: AbortSignal } = {}): Promise<boolean> {
    const send = async (): Promise<boolean> =>
      this.calls.call(SEND, {}, (taken) => taken === true, { payload: busText(message), signal });
    return handled(send());
  }

  /** Hears each message as the text that was sent. */
  onMessage(
    callback: (text: string, from: Identity) => unknown,
    options: BusListenOptions & { raw: true },
  ): Promise<Listening>;
  /** Hears each message. Resolves once nothing can be missed. */
  onMessage(
    callback: (message: BusMessage, from: Identity) => unknown,
    options?: BusListenOptions,
  ): Promise<Listening>;
  async onMessage(
    callback: (message: never, from: Identity) => unknown,
    { raw, ...options }: BusListenOptions = {},
  ): Promise<Listening> {
    checkCallback(callback);
    return listenTo(await this.subscribe(options), (message) =>
      callback((raw ? message.text() : message.json()) as never, message.from),
    );
  }

  /** As `onMessage`, for a loop that reads at its own pace. Each message's `text()` is as it was sent. */
  async subscribe({
    own = true,
    overflow,
  }: Omit<BusListenOptions, 'raw'> = {}): Promise<Subscription<unknown>> {
    return this.pubsub.channel('bus', { own, overflow });
  }

  /** The last message, and how many there have been. */
  getLastMessage(): Promise<LastMessage> {
    return this.calls.call(LAST, {}, (value) => {
      const { count, text } = last(value);
      return { count, message: text === undefined ? null : JSON.parse(busText(text)) };
    });
  }

  /** As `getLastMessage`, with the JSON text as it was sent, if there has been any. */
  lastText(): Promise<{ count: number; text?: string }> {
    return this.calls.call(LAST, {}, last);
  }
}

export const busAtPeer = defineService({
  name: 'muxline/bus',
  peer: ({ dispatcher, service }) => new Bus(dispatcher.calls, service(pubsubAtPeer)),
});
