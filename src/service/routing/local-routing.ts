import type { MuxlineError } from '../../base/errors.js';
import type { Selector } from '../identity.js';
import { Presence } from './presence.js';
import { RequestQueues } from './request-queues.js';
import type {
  Call,
  Opening,
  Publication,
  Published,
  Registration,
  RoutedResponder,
  Routing,
  Subscriber,
  Topic,
} from './routing.js';
import { Topics } from './topics.js';

/** Routing among the peers of one hub. */
export class LocalRouting implements Routing {
  readonly presence = new Presence();
  readonly #queues = new RequestQueues(this.presence);
  readonly #topics = new Topics(this.presence);

  enter(who: Selector): (error: MuxlineError) => void {
    return this.presence.enter(who);
  }

  async caughtUp(): Promise<void> {}

  register(responder: RoutedResponder): Registration {
    this.#queues.checkRivals(responder);
    return this.#queues.register(responder);
  }

  route(call: Call): void {
    this.#queues.route(call);
  }

  async subscribe(subscriber: Subscriber): Promise<() => void> {
    return this.#topics.subscribe(subscriber);
  }

  open(publisher: Opening, subscribers: number, signal: AbortSignal): Promise<Topic> {
    return this.#topics.open(publisher, subscribers, signal);
  }

  awaitPublisher(subscriber: Subscriber, signal: AbortSignal): Promise<void> {
    return this.#topics.awaitPublisher(subscriber, signal);
  }

  publish(publication: Publication, retain?: Uint8Array): Published {
    return this.#topics.publish(publication, retain);
  }
}
