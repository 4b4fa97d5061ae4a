import { handled } from '../base/deadlines.js';
import type { MuxlineError } from '../base/errors.js';
import type { Dispatcher, DispatcherEvents } from '../dispatcher/dispatcher.js';
import type { Source } from '../dispatcher/types.js';
import { Caller } from '../service/caller.js';
import type { Message, Payload, ServicePlatform } from '../service/message.js';
import { Apps } from '../services/apps/peer-side.js';
import { Bus } from '../services/bus/peer-side.js';
import { Control } from '../services/control/peer-side.js';
import { Data } from '../services/data/peer-side.js';
import { Files, type FilesPlatform } from '../services/files/peer-side.js';
import {
  type PublisherOptions,
  PubSub,
  type SubscribeOptions,
} from '../services/pubsub/peer-side.js';
import type { Publisher, PublishOptions } from '../services/pubsub/publisher.js';
import type { Subscription } from '../services/pubsub/subscription.js';
import { Requests } from '../services/requests/peer-side.js';
import type { RequestOptions } from '../services/requests/requester.js';
import type { RequestHandler, Responder, RespondOptions } from '../services/requests/responders.js';
import { type About, askAbout, servePing } from '../services/system/messages.js';
import type { Settings } from '../session/settings.js';
import { Lifecycle } from './lifecycle.js';

export type PeerPlatform<Readable, Writable> = ServicePlatform<Readable, Writable> &
  FilesPlatform<Readable>;

const NO_OPTIONS = Object.freeze({});

/** A connection to a hub, with the hub's services. */
export class Peer<Own extends Dispatcher, Readable, Writable> {
  /** Stores and fetches the hub's files. */
  readonly files: Files<Readable>;
  /** Lists peers, and sends them commands. */
  readonly control: Control<Readable>;
  /** Sends and hears JSON that goes to everyone. */
  readonly bus: Bus;
  /** Starts and watches the hub's apps. */
  readonly apps: Apps<Writable>;
  /** Gets items from the hub's reader. */
  readonly data: Data<Readable>;
  /** @internal */
  readonly caller: Caller;
  /** Resolves when the peer has left for good, with the error if there was one. */
  readonly closed: Promise<MuxlineError | undefined>;
  /** @internal */
  readonly lifecycle: Lifecycle;
  readonly #requests: Requests<Readable>;
  /** @internal */
  readonly pubsub: PubSub<Readable>;

  /** @internal */
  constructor(
    /** What it tells each hub that it joins. */
    private readonly introduction: { name: string },
    /** For handlers and messages of your own, beside the services. */
    readonly dispatcher: Own,
    platform: PeerPlatform<Readable, Writable>,
    { limits, closeTimeoutMs }: Settings,
  ) {
    this.files = new Files(dispatcher, platform);
    this.data = new Data(dispatcher, platform);
    this.closed = dispatcher.closed;
    servePing(dispatcher);
    this.#requests = new Requests(dispatcher, platform, limits.maxMessageBytes);
    this.caller = new Caller(dispatcher);
    this.pubsub = new PubSub(dispatcher, platform, this.caller, limits.maxMessageBytes);
    this.apps = new Apps(dispatcher, platform, this.caller);
    this.control = new Control(this.caller, this.pubsub, platform, (name) => {
      introduction.name = name;
    });
    this.bus = new Bus(this.caller, this.pubsub);
    const services = [this.#requests, this.pubsub, this.apps.service, this.caller];
    this.lifecycle = new Lifecycle(dispatcher, platform.clock, services, closeTimeoutMs);
  }

  /** How others know this peer. */
  get name(): string {
    return this.introduction.name;
  }

  /** Asks the hub what it is, who this peer is to it, and what this peer may do. */
  about(): Promise<About> {
    return askAbout(this.caller);
  }

  /** Answers requests to `name`, sharing them with its other responders. */
  respond(
    name: string,
    handler: RequestHandler<Readable>,
    options: RespondOptions = NO_OPTIONS,
  ): Promise<Responder> {
    return this.#requests.responders.respond(name, handler, options);
  }

  /** Resolves with a responder's reply, or with the first of many. */
  request(
    name: string,
    payload: Payload | Source = '',
    options: RequestOptions = NO_OPTIONS,
  ): Promise<Message<Readable>> {
    return this.#requests.requester.request(name, payload, options);
  }

  /** All of a responder's replies. The request is sent when the loop over them begins. */
  requestMany(
    name: string,
    payload: Payload | Source = '',
    options: RequestOptions = NO_OPTIONS,
  ): AsyncIterableIterator<Message<Readable>> {
    return this.#requests.requester.requestMany(name, payload, options);
  }

  /** Once it resolves, nothing that is published is missed. In `topic`, `*` stands for any text. */
  subscribe(
    topic: string,
    options: SubscribeOptions = NO_OPTIONS,
  ): Promise<Subscription<Readable>> {
    return this.pubsub.subscribe(topic, options);
  }

  /** Opens a topic for many messages. Its end ends the topic's subscriptions. */
  publisher(topic: string, options: PublisherOptions = NO_OPTIONS): Promise<Publisher> {
    return this.pubsub.publisher(topic, options);
  }

  /** One message, which ends no subscription. Resolves when the hub has passed it on. */
  publish(
    topic: string,
    payload: Payload = '',
    options: PublishOptions & { signal?: AbortSignal } = NO_OPTIONS,
  ): Promise<void> {
    return handled(this.pubsub.publish(topic, payload, options));
  }

  /** Adds a listener, as on the dispatcher. */
  on<Name extends keyof DispatcherEvents>(
    event: Name,
    listener: (...args: DispatcherEvents[Name]) => unknown,
  ): this {
    this.dispatcher.on(event, listener);
    return this;
  }

  /** Removes a listener. */
  off<Name extends keyof DispatcherEvents>(
    event: Name,
    listener: (...args: DispatcherEvents[Name]) => unknown,
  ): this {
    this.dispatcher.off(event, listener);
    return this;
  }

  /**
   * Ends its publishers and subscriptions, lets what is under way finish within `timeoutMs`, and
   * leaves the hub. A responder may await it: see `closed` for the moment when everything is over.
   */
  close(options: { timeoutMs?: number } = NO_OPTIONS): Promise<void> {
    return this.lifecycle.close(options.timeoutMs);
  }
}
