import type { MuxlineError } from '../base/errors.js';
import { nodePlatform } from '../dispatcher/node/platform.js';
import type { Selector } from '../service/identity.js';
import type { HubCore } from '../service/member.js';
import { Presence } from '../service/routing/presence.js';
import { RequestQueues } from '../service/routing/request-queues.js';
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
} from '../service/routing/routing.js';
import { Topics } from '../service/routing/topics.js';
import { Interests } from './interests.js';
import { RemoteInterest } from './remote-interest.js';
import { SharedPresence } from './shared-presence.js';
import { SharedResponders } from './shared-responders.js';
import { SharedTopics } from './shared-topics.js';
import { STATE, type Trunk, tellAll } from './trunk.js';

const { clock, ops } = nodePlatform;

/** Routing among the peers of a group of hubs. It is one hub's routing, told of the others' peers. */
export class NatsRouting implements Routing {
  readonly trunks = new Set<Trunk>();
  readonly presence = new Presence();
  readonly #queues = new RequestQueues(this.presence);
  readonly #remoteInterest = new RemoteInterest(clock, (pattern) => this.#topics.recount(pattern));
  readonly #topics: Topics = new Topics(this.presence, (...pair) =>
    this.#remoteInterest.count(...pair),
  );
  readonly #sharedPresence = new SharedPresence(this.presence, this.trunks);
  readonly #sharedResponders = new SharedResponders(this.#queues, this.trunks);
  readonly #interests = new Interests(this.#topics, this.trunks, clock);
  readonly #sharedTopics: SharedTopics;

  constructor(hubId: string) {
    this.#sharedTopics = new SharedTopics(
      hubId,
      this.#topics,
      this.#remoteInterest,
      this.trunks,
      ops,
    );
  }

  link(trunk: Trunk, hub: HubCore): void {
    this.trunks.add(trunk);
    trunk.whenLost(() => this.trunks.delete(trunk));
    this.#sharedPresence.link(trunk);
    this.#sharedResponders.link(trunk, hub);
    this.#remoteInterest.link(trunk);
    this.#interests.link(trunk);
    this.#sharedTopics.link(trunk, hub.listener.log);
  }

  enter(who: Selector): (error: MuxlineError) => void {
    return this.#sharedPresence.enter(who);
  }

  async caughtUp(hub?: string): Promise<void> {
    const asked = [...this.trunks].filter(({ card }) => card.name === (hub ?? card.name));
    await tellAll(asked, STATE, { type: 'catch-up' });
  }

  register(responder: RoutedResponder): Registration {
    return this.#sharedResponders.register(responder);
  }

  /** A peer that is not known may be so new that word of it is still on its way. */
  route(call: Call): void {
    if (!this.presence.absence(call.to)) {
      this.#queues.route(call);
      return;
    }
    call.payload = new Uint8Array(call.payload);
    void this.caughtUp(call.to?.hub).then(() => call.signal.aborted || this.#queues.route(call));
  }

  async subscribe(subscriber: Subscriber): Promise<() => void> {
    if (this.presence.absence(subscriber.from)) await this.caughtUp(subscriber.from?.hub);
    return this.#interests.subscribe(subscriber);
  }

  open(publisher: Opening, subscribers: number, signal: AbortSignal): Promise<Topic> {
    return this.#sharedTopics.open(publisher, subscribers, signal);
  }

  awaitPublisher(subscriber: Subscriber, signal: AbortSignal): Promise<void> {
    return this.#topics.awaitPublisher(subscriber, signal);
  }

  publish(publication: Publication, retain?: Uint8Array): Published {
    return this.#sharedTopics.publish(publication, retain);
  }
}
