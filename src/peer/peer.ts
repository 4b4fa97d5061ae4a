import { handled } from '../base/deadlines.js';
import { coded, MuxlineError } from '../base/errors.js';
import { checkCallback, isThenable, jsonOf } from '../dispatcher/arguments.js';
import type { CallHandler } from '../dispatcher/calls.js';
import type { Dispatcher, DispatcherEvents } from '../dispatcher/dispatcher.js';
import type { Source } from '../dispatcher/types.js';
import type { AnyService } from '../service/define.js';
import type { Message, Payload, ServicePlatform } from '../service/message.js';
import { type Apps, appsAtPeer } from '../services/apps/peer-side.js';
import { type Bus, busAtPeer } from '../services/bus/peer-side.js';
import { type Control, controlAtPeer } from '../services/control/peer-side.js';
import { type Data, dataAtPeer } from '../services/data/peer-side.js';
import { type Files, type FilesPlatform, filesAtPeer } from '../services/files/peer-side.js';
import {
  type PublisherOptions,
  type PubSub,
  pubsubAtPeer,
  type SubscribeOptions,
} from '../services/pubsub/peer-side.js';
import type { Publisher, PublishOptions } from '../services/pubsub/publisher.js';
import type { Subscription } from '../services/pubsub/subscription.js';
import { type Requests, requestsAtPeer } from '../services/requests/peer-side.js';
import type { Request } from '../services/requests/request.js';
import type { RequestOptions } from '../services/requests/requester.js';
import type { RequestHandler, Responder, RespondOptions } from '../services/requests/responders.js';
import type { About } from '../services/system/messages.js';
import { systemAtPeer } from '../services/system/peer-side.js';
import { type Tunnels, tunnelsAtPeer } from '../services/tunnels/peer-side.js';
import type { Lifecycle } from './lifecycle.js';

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
  /** Opens and offers streams between two peers, by name. */
  readonly tunnels: Tunnels<ReturnType<Own['openStream']>>;
  /** Resolves when the peer has left for good, with the error if there was one. */
  readonly closed: Promise<MuxlineError | undefined>;
  /** @internal */
  readonly lifecycle: Lifecycle;
  readonly #requests: Requests<Readable>;
  readonly #pubsub: PubSub<Readable>;

  /** @internal */
  constructor(
    /** For handlers and messages of your own, beside the services. */
    readonly dispatcher: Own,
    lifecycle: Lifecycle,
  ) {
    const { mounted } = lifecycle;
    this.lifecycle = lifecycle;
    this.closed = dispatcher.closed;
    this.files = mounted.get(filesAtPeer);
    this.data = mounted.get(dataAtPeer);
    this.apps = mounted.get(appsAtPeer);
    this.control = mounted.get(controlAtPeer);
    this.bus = mounted.get(busAtPeer);
    this.tunnels = mounted.get(tunnelsAtPeer);
    this.#requests = mounted.get(requestsAtPeer);
    this.#pubsub = mounted.get(pubsubAtPeer);
  }

  /** How others know this peer. */
  get name(): string {
    return this.lifecycle.introduction.name;
  }

  /** What a service's `peer` function returned. */
  service<Api>(service: AnyService<unknown, Api>): Api {
    return this.lifecycle.mounted.get(service);
  }

  /** Asks the hub what it is, who this peer is to it, and what this peer may do. */
  about(): Promise<About> {
    return this.service(systemAtPeer).about();
  }

  /** Resolves with the milliseconds that a message takes to the hub and back. */
  ping(): Promise<number> {
    return this.service(systemAtPeer).ping();
  }

  /** Has the hub read its tokens, certificate, apps and tunnels again. It fails, and changes nothing, if any is not valid. */
  reloadHub(): Promise<void> {
    return this.service(systemAtPeer).reload();
  }

  /** As `respond`, with a JSON value for the request and for the reply. */
  async handle(
    name: string,
    handler: CallHandler<Request<Readable>>,
    options?: RespondOptions,
  ): Promise<Responder> {
    checkCallback(handler);
    const reply = (result: unknown): string => jsonOf(result, 'its result');
    const respond: RequestHandler<Readable> = (request) => {
      const result = handler(request.bytes.length > 0 ? request.json() : undefined, request);
      return isThenable(result) ? Promise.resolve(result).then(reply) : reply(result);
    };
    return this.respond(name, respond, options);
  }

  /** As `request`, with a JSON value for the request and for the reply. That is another peer's word: check it. */
  // biome-ignore lint/suspicious/noExplicitAny: as for JSON.parse, only the caller knows the shape
  call<Result = any>(name: string, args?: unknown, options?: RequestOptions): Promise<Result> {
    const call = async (): Promise<Result> => {
      let json: string;
      try {
        json = jsonOf(args, 'the arguments');
      } catch (error) {
        throw coded(error, 'INVALID_ARGUMENT', `"${name}" cannot be called`);
      }
      const reply = await this.request(name, json, options);
      try {
        return reply.bytes.length > 0 ? reply.json() : (undefined as Result);
      } catch (cause) {
        throw new MuxlineError(
          'HANDLER_FAILED',
          `The reply to "${name}" is not JSON. Use request`,
          { cause },
        );
      }
    };
    return handled(call());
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
    return this.#pubsub.subscribe(topic, options);
  }

  /** Opens a topic for many messages. Its end ends the topic's subscriptions. */
  publisher(topic: string, options: PublisherOptions = NO_OPTIONS): Promise<Publisher> {
    return this.#pubsub.publisher(topic, options);
  }

  /** One message, which ends no subscription. Resolves when the hub has passed it on. */
  publish(
    topic: string,
    payload: Payload = '',
    options: PublishOptions & { signal?: AbortSignal } = NO_OPTIONS,
  ): Promise<void> {
    return handled(this.#pubsub.publish(topic, payload, options));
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
