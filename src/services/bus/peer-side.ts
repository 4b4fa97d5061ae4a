import { handled } from '../../base/deadlines.js';
import { checkCallback } from '../../dispatcher/arguments.js';
import type { Caller } from '../../service/caller.js';
import { fieldsOf, isCount, isText, optional } from '../../service/fields.js';
import type { Identity } from '../../service/identity.js';
import { type Listening, listenTo } from '../../service/listening.js';
import type { Overflow } from '../pubsub/messages.js';
import type { PubSub } from '../pubsub/peer-side.js';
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
    private readonly caller: Caller,
    private readonly pubsub: PubSub<unknown>,
  ) {}

  /** An object, or its JSON text. Resolves with false if the bus is paused, and has discarded it. */
  send(message: BusMessage | string, { signal }: { signal?: AbortSignal } = {}): Promise<boolean> {
    const send = async (): Promise<boolean> =>
      this.caller.call(SEND, {}, (taken) => taken === true, { payload: busText(message), signal });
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
    { own = true, raw, overflow }: BusListenOptions = {},
  ): Promise<Listening> {
    checkCallback(callback);
    return listenTo(await this.pubsub.channel('bus', { own, overflow }), (message) =>
      callback((raw ? message.text() : message.json()) as never, message.from),
    );
  }

  /** The last message, and how many there have been. */
  getLastMessage(): Promise<LastMessage> {
    return this.caller.call(LAST, {}, (value) => {
      const { count, text } = last(value);
      return { count, message: text === undefined ? null : JSON.parse(busText(text)) };
    });
  }

  /** @internal */
  lastText(): Promise<{ count: number; text?: string }> {
    return this.caller.call(LAST, {}, last);
  }
}
