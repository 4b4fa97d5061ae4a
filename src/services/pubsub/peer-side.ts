import { bounded, type WaitOptions } from '../../base/deadlines.js';
import { callReporting, invalidArgument, isEnding, type MuxlineError } from '../../base/errors.js';
import { BUFFER_RANGE, inRange } from '../../base/limits.js';
import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import type { Channel } from '../../service/channels.js';
import { defineService, type PeerHooks } from '../../service/define.js';
import { sendReport, tooOldFor } from '../../service/endings.js';
import { ignore } from '../../service/fields.js';
import { checkName, selectorOf, type Target } from '../../service/identity.js';
import type { Message, Payload, ServicePlatform } from '../../service/message.js';
import { RecordWriter, sizeOf } from '../../service/records.js';
import type { Overflow } from './messages.js';
import * as messages from './messages.js';
import { checkedMessage, Publisher, type PublishOptions } from './publisher.js';
import { Subscription } from './subscription.js';

/** What `subscribe` takes. */
export interface SubscribeOptions extends WaitOptions {
  /** Resolves only when the topic has an open publisher, within `timeoutMs`. Not for a wildcard. */
  waitForPublisher?: boolean;
  /** Only what this peer or app publishes. */
  from?: Target;
  /** Whether it goes on when the topic's last publisher ends or dies, as a wildcard's does. */
  lasting?: boolean;
  /** `'wait'` by default. */
  overflow?: Overflow;
  /** How much may be unread before it overflows; 4 MiB by default. */
  bufferBytes?: number;
  /** With `overflow: 'latest'`: how many unread messages are kept at most. */
  bufferMessages?: number;
}

/** What `publisher` takes. */
export interface PublisherOptions extends WaitOptions {
  /** Opens only when the topic has this many subscribers. */
  waitForSubscribers?: number;
  /** Fails if the topic has a publisher, and keeps any other out. */
  exclusive?: boolean;
  /** The default for each message's `retain`. */
  retain?: boolean;
  /** How much may be on its way before `send` waits; 4 MiB by default. */
  bufferBytes?: number;
}

export class PubSub<Readable> implements PeerHooks {
  readonly #subscriptions = new Set<Subscription<Readable>>();
  readonly #publishers = new Map<number, Publisher>();
  #nextId = 1;

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly platform: ServicePlatform<Readable>,
    private readonly maxMessageBytes: number,
  ) {
    dispatcher.setHandler(
      messages.TOOK,
      dispatcher.bytesCollectorGenerator((_bytes, { meta }) => {
        const { id, bytes } = messages.took(meta);
        this.#publishers.get(id)?.took(bytes);
      }),
    );
  }

  get listening(): boolean {
    return this.#subscriptions.size > 0;
  }

  /** One of the hub's own topics. What this peer sends is left out unless `own` says otherwise. */
  channel(
    channel: Channel,
    {
      topic = channel,
      own = channel === 'bus',
      overflow,
    }: { topic?: string; own?: boolean; overflow?: Overflow } = {},
  ): Promise<Subscription<Readable>> {
    return this.subscribe(topic, { overflow }, { channel, own });
  }

  async subscribe(
    topic: string,
    options: SubscribeOptions,
    more?: Pick<messages.Subscribe, 'channel' | 'own'>,
  ): Promise<Subscription<Readable>> {
    const { overflow = 'wait', bufferMessages } = options;
    if (!messages.OVERFLOWS.includes(overflow)) {
      throw invalidArgument(`overflow must be 'wait' or 'latest', not ${String(overflow)}`);
    }
    if (bufferMessages !== undefined && overflow !== 'latest') {
      throw invalidArgument("bufferMessages needs overflow: 'latest'");
    }
    if (options.waitForPublisher && String(topic).includes('*'))
      throw invalidArgument('waitForPublisher needs a topic without a *');
    const settings = {
      ...more,
      id: this.#nextId++,
      topic: checkName(topic, 'A topic'),
      from: selectorOf(options.from),
      overflow,
      lasting: options.lasting ? true : undefined,
      bufferBytes: inRange('bufferBytes', options.bufferBytes, BUFFER_RANGE),
    };
    const kept = inRange('bufferMessages', bufferMessages, [Number.MAX_SAFE_INTEGER, 1]);
    const subscription: Subscription<Readable> = new Subscription(
      this.dispatcher,
      this.platform,
      settings,
      kept,
      () => this.#subscriptions.delete(subscription),
    );
    this.#subscriptions.add(subscription);
    await subscription.subscribe().catch((error) => {
      subscription.end();
      throw error;
    });
    if (!options.waitForPublisher) return subscription;
    await bounded(this.platform.clock, options, `a publisher of "${topic}"`, (signal) =>
      this.dispatcher.calls.call(messages.AWAIT_PUBLISHER, { id: settings.id }, ignore, {
        signal,
        openEnded: true,
      }),
    ).catch((error) => {
      void subscription.close();
      tooOldFor('waitForPublisher')(error);
    });
    return subscription;
  }

  async publisher(topic: string, options: PublisherOptions): Promise<Publisher> {
    const { dispatcher, platform, maxMessageBytes } = this;
    const id = this.#nextId++;
    const subscribers = inRange('waitForSubscribers', options.waitForSubscribers, [0, 0]);
    const bufferBytes = inRange('bufferBytes', options.bufferBytes, BUFFER_RANGE);
    const meta = { id, topic: messages.checkTopic(topic), subscribers, bufferBytes };
    const abandon = (): void => void sendReport(dispatcher, messages.ABANDON, { id });
    const waitedFor = subscribers > 0 ? `${subscribers} subscriber(s) of "${topic}"` : 'the hub';
    await bounded(platform.clock, options, waitedFor, (signal) => {
      // The hub may have opened it just as we gave up.
      signal.addEventListener('abort', abandon);
      const name = options.exclusive ? messages.OPEN_ALONE : messages.OPEN;
      return dispatcher.sendString(name, '', { meta, signal }).catch(tooOldFor('this publisher'));
    });
    const settings = { ...meta, retain: options.retain === true, maxMessageBytes };
    const publisher = new Publisher(dispatcher, platform, settings, (error) => {
      this.#publishers.delete(id);
      if (error) abandon();
    });
    this.#publishers.set(id, publisher);
    return publisher;
  }

  async publish(
    topic: string,
    payload: Payload,
    options: PublishOptions & Pick<WaitOptions, 'signal'>,
  ): Promise<void> {
    const { ops } = this.platform;
    const { whole, meta } = checkedMessage(ops, payload, options.meta, this.maxMessageBytes);
    const { message, retain } = messages.KIND;
    const writer = new RecordWriter(ops);
    writer.add(options.retain ? retain : message, 0, '', meta, whole, sizeOf(ops, whole));
    const args = { topic: messages.checkTopic(topic) };
    await this.dispatcher.calls.call(messages.PUBLISH, args, ignore, {
      payload: writer.take(),
      signal: options.signal,
    });
  }

  /** Subscriptions go first: a publisher's end may wait for one of our own that nobody reads. */
  drain(connected: boolean): Promise<unknown> {
    for (const subscription of [...this.#subscriptions]) {
      if (connected) void subscription.unsubscribe();
      subscription.end();
    }
    return Promise.allSettled([...this.#publishers.values()].map((publisher) => publisher.end()));
  }

  lost(error: MuxlineError): void {
    for (const publisher of [...this.#publishers.values()]) publisher.fail(error);
  }

  restore(): Promise<unknown> {
    return Promise.all(
      [...this.#subscriptions].map((subscription) => {
        return subscription
          .subscribe(true)
          .catch((error) => isEnding(error) || subscription.end(error));
      }),
    );
  }

  end(error: MuxlineError | undefined): void {
    for (const subscription of [...this.#subscriptions]) subscription.end(error);
  }
}

export const pubsubAtPeer = defineService({
  name: 'muxline/pubsub',
  peer: ({ dispatcher, core }) =>
    core.follow(new PubSub(dispatcher, core.platform, core.limits.maxMessageBytes)),
});

/** A callback that is being called. It is restored after a rejoin. */
export interface Listening {
  /** Stops the calls at once. */
  close(): Promise<void>;
  /** Messages that it has missed by being behind, where that is allowed. */
  readonly dropped: number;
  /** Resolves when it is called no more: with an error, unless that was asked for. */
  readonly closed: Promise<MuxlineError | undefined>;
}

/** Calls in order, without waiting for one call to settle. One that throws is reported, and no more. */
export function listenTo<Readable>(
  subscription: Subscription<Readable>,
  take: (message: Message<Readable>) => unknown,
): Listening {
  const run = async (): Promise<undefined> => {
    for await (const message of subscription) callReporting('callback', () => take(message));
  };
  const ended = (error: MuxlineError): MuxlineError => {
    // Nothing else would tell a peer that is still joined.
    if (['SLOW_CONSUMER', 'LIMIT_EXCEEDED', 'MESSAGES_LOST'].includes(error.code))
      console.error('A Muxline callback is called no more:', error);
    return error;
  };
  return {
    close: () => subscription.close(),
    closed: run().catch(ended),
    get dropped() {
      return subscription.dropped;
    },
  };
}
