// Mounts a list of services on each peer's connection and each link to another hub, and winds them up in order.
import { within } from '../base/deadlines.js';
import { callReporting } from '../base/errors.js';
import {
  inRange,
  PEER_BYTES_RANGE,
  SERVICE_MESSAGE_RANGE,
  SLOW_CONSUMER_RANGE,
} from '../base/limits.js';
import { Workload } from '../base/slots.js';
import { nodePlatform } from '../dispatcher/node/platform.js';
import { Account } from '../service/account.js';
import { oneMessage, THE_HUB, topicOf } from '../service/channels.js';
import { type AnyService, Mounted } from '../service/define.js';
import { Directory } from '../service/directory.js';
import { checkHubName, Hubs, type OtherHub } from '../service/hubs.js';
import { checkPeerName } from '../service/identity.js';
import type { HubCore, Member } from '../service/member.js';
import { type Hooks, ServiceAtHub } from '../service/node/hub-context.js';
import { LocalRouting } from '../service/routing/local-routing.js';
import type { Routing } from '../service/routing/routing.js';
import { addressOf } from '../transport/node/guessing.js';
import { Listener } from '../transport/node/listen.js';
import { logLine } from '../transport/node/log.js';
import type { Client } from '../transport/node/reception.js';
import type { StreamDispatcher } from '../transport/node/stream-dispatcher.js';
import { HubMember } from './member.js';
import type { HubOptions } from './options.js';

export class Core implements HubCore {
  readonly platform = nodePlatform;
  readonly hubs: Hubs;
  readonly directory: Directory;
  readonly workload = new Workload();
  readonly slowConsumerMs: number;
  readonly listener: Listener;
  readonly scopes: readonly string[];
  readonly mounted: Mounted;
  draining = false;
  appOf: HubCore['appOf'] = () => undefined;
  trouble: HubCore['trouble'] = () => undefined;
  readonly #maxPeerBytes: number;
  readonly #hooks: Hooks = {
    members: new Map(),
    member: [],
    firstUse: new Map(),
    link: [],
    drain: [],
    close: [],
  };

  constructor(
    private readonly options: HubOptions,
    builtIn: readonly AnyService[],
    readonly routing: Routing = new LocalRouting(),
  ) {
    const { name, slowConsumerMs } = options;
    this.mounted = new Mounted(builtIn, options.services);
    this.scopes = [...new Set(this.mounted.list.flatMap(({ scopes = [] }) => scopes))];
    this.hubs = new Hubs(name === undefined ? '' : checkHubName(name));
    this.directory = new Directory(routing, nodePlatform.ops);
    this.slowConsumerMs = inRange('slowConsumerMs', slowConsumerMs, SLOW_CONSUMER_RANGE);
    this.#maxPeerBytes = inRange('maxPeerBytes', options.maxPeerBytes, PEER_BYTES_RANGE);
    inRange('maxMessageBytes', options.limits?.maxMessageBytes, SERVICE_MESSAGE_RANGE);
    this.listener = new Listener(
      options,
      (dispatcher, client) => this.#admit(dispatcher, client),
      true,
    );
    this.listener.log.tap = (entry) =>
      routing.publish(oneMessage(nodePlatform.ops, topicOf('log'), THE_HUB, logLine(entry)));
  }

  async mount(): Promise<void> {
    for (const service of this.mounted.list) {
      const context = new ServiceAtHub(service, this, this.#hooks, this.mounted);
      this.mounted.set(service, await service.hub?.(context));
      context.seal();
    }
  }

  link(hub: OtherHub): void {
    for (const task of this.#hooks.link) void callReporting("service's hook", () => task(hub));
  }

  /** Services go first, since what they stop may use any other. */
  async drain(timeoutMs: number): Promise<void> {
    const { clock } = this.platform;
    const deadline = clock.now() + timeoutMs;
    const work = this.#hooks.drain.flatMap((task) => task(timeoutMs) ?? []);
    if (work.length > 0) await Promise.all(work);
    this.draining = true;
    await within(clock, Math.max(0, deadline - clock.now()), this.workload.idle());
  }

  async close(timeoutMs: number): Promise<void> {
    const inTurn = async (): Promise<void> => {
      for (const task of this.#hooks.close.toReversed())
        await callReporting("service's hook", task);
    };
    await within(this.platform.clock, timeoutMs, inTurn());
  }

  #admit(dispatcher: StreamDispatcher, client: Client): unknown {
    // A client that came by plain `connect` has no name.
    const { name: given } = Object(client.meta);
    const name = given === undefined ? '' : checkPeerName(given);
    const who = { name, app: this.appOf(client, name), hub: this.hubs.name };
    const account = new Account(this.platform.clock, this.#maxPeerBytes);
    const member: Member = new HubMember(
      dispatcher,
      account,
      who,
      client.grant,
      addressOf(client.request),
      this.routing,
    );
    const { members, firstUse } = this.#hooks;
    const { id } = member.identity;
    members.set(id, member);
    member.whenGone(() => members.delete(id));
    const used: unknown[] = [];
    dispatcher.router.prepare = (handler) => {
      const serve = firstUse.get(handler.split('/', 2).join('/'));
      if (!serve || used.includes(serve)) return;
      used.push(serve);
      serve(member);
    };
    const setUps = this.#hooks.member.map((task) => task(member));
    return Promise.all([...setUps, this.options.onPeer?.(dispatcher, member.identity, client)]);
  }
}
