// A service's context at a hub. Its calls and streams carry `{ meta }` with, from a peer, the `hub` that is
// wanted, and from another hub, whom they are `from`. What is for another hub's peer goes to `SERVICE/` there.
import type { Duplex } from 'node:stream';
import { handled, within } from '../../base/deadlines.js';
import { callReporting, invalidArgument, MuxlineError } from '../../base/errors.js';
import { checkCallback } from '../../dispatcher/arguments.js';
import type { CallHandler, CallOptions } from '../../dispatcher/calls.js';
import type { Channel } from '../../dispatcher/channel.js';
import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import { nodePlatform } from '../../dispatcher/node/platform.js';
import type { Incoming, SendOptions } from '../../dispatcher/types.js';
import { THE_HUB } from '../channels.js';
import { Conversation } from '../conversation.js';
import {
  type AnyService,
  type Guard,
  type HubContext,
  type LinkedHub,
  type Mounted,
  nameIn,
  type ServiceIncoming,
  type ToPeerOrHub,
} from '../define.js';
import { failureOf, type OtherHub, relayStream } from '../hubs.js';
import { type Identity, senderIn } from '../identity.js';
import type { ConnectedPeer, HubCore, Member } from '../member.js';
import { type Counterpart, inTurn } from '../operations.js';

/** What all services of a hub have asked to be told. */
export interface Hooks {
  /** This hub's peers, by id. */
  members: Map<string, Member>;
  member: ((member: Member) => unknown)[];
  /** By service. */
  firstUse: Map<string, (member: Member) => void>;
  link: ((hub: OtherHub) => unknown)[];
  /** Each keeps to the time itself, and returns undefined if it has nothing to wait for. */
  drain: ((timeoutMs: number) => Promise<unknown> | undefined)[];
  close: (() => unknown)[];
}

/** The next hop of a call or a stream. */
interface Hop {
  via: { name: string; role: string; dispatcher: Dispatcher };
  name: string;
  meta: unknown;
}

/** Says where an arrival goes: on, or to the handler here. */
type Steer = (incoming: Incoming) => Hop | ServiceIncoming;

export class ServiceAtHub implements HubContext<Duplex> {
  readonly name: string;
  readonly #onPeer: ((peer: ConnectedPeer<Duplex>) => unknown)[] = [];
  readonly #handlers: ((member: Member) => void)[] = [];
  #sealed = false;

  constructor(
    private readonly own: AnyService,
    readonly core: HubCore,
    private readonly hooks: Hooks,
    private readonly mounted: Mounted,
  ) {
    this.name = core.hubs.name;
    const toPeer: Steer = ({ meta: given }) => {
      const { to, name, meta } = Object(given);
      return this.#toOwnPeer(to, name, meta);
    };
    this.onLink((link) => {
      this.#serveCall(link, `${own.name}/`, toPeer);
      serveStream(link, `${own.name}/`, toPeer);
    });
  }

  /** What is set later would miss the peers that have joined by then. */
  seal(): void {
    if (this.#onPeer.length + this.#handlers.length > 0)
      this.onMember((member) => this.#admit(member));
    this.#sealed = true;
  }

  handle(name: string, handler: CallHandler<ServiceIncoming>, guard?: Guard): void {
    checkCallback(handler);
    this.#serve(name, guard, (...where) => this.#serveCall(...where, handler));
  }

  setDuplexHandler(name: string, handler: StreamHandler, guard?: Guard): void {
    checkCallback(handler);
    this.#serve(name, guard, (...where) => serveStream(...where, handler));
  }

  call<Result>(
    name: string,
    args?: unknown,
    options: CallOptions & ToPeerOrHub = {},
  ): Promise<Result> {
    const call = async (): Promise<unknown> => callVia(this.#hop(name, options), args, options);
    return handled(call() as Promise<Result>);
  }

  openStream(name: string, options: SendOptions & ToPeerOrHub = {}): Duplex {
    const { via, name: wireName, meta } = this.#hop(name, options);
    return via.dispatcher.openStream(wireName, { ...options, meta }) as Duplex;
  }

  peers(): Identity[] {
    return this.core.directory.list();
  }

  hubs(): string[] {
    return [...this.core.hubs.others.values()].flatMap((hub) => hub?.name ?? []);
  }

  service<Api>(service: AnyService<Api>): Api {
    return this.mounted.get(service);
  }

  onPeer(task: (peer: ConnectedPeer<Duplex>) => unknown): void {
    this.#add(this.#onPeer, task);
  }

  onHub(task: (hub: LinkedHub) => unknown): void {
    checkCallback(task);
    this.onLink((hub) =>
      task({ name: hub.name, whenLost: (lost) => hub.whenLost(reporting(lost)) }),
    );
  }

  onDrain(task: () => unknown): void {
    checkCallback(task);
    this.onWindUp((timeoutMs) => within(nodePlatform.clock, timeoutMs, reporting(task)(undefined)));
  }

  onMember(task: Hooks['member'][number]): void {
    this.#add(this.hooks.member, task);
  }

  onFirstUse(task: (member: Member) => void): void {
    this.hooks.firstUse.set(this.own.name, task);
  }

  onLink(task: Hooks['link'][number]): void {
    this.#add(this.hooks.link, task);
  }

  onWindUp(task: Hooks['drain'][number]): void {
    this.#add(this.hooks.drain, task);
  }

  onClose(task: () => unknown): void {
    this.#add(this.hooks.close, task);
  }

  /** The peer's messages wait for their handlers, and so for `onPeer`. */
  async #admit(member: Member): Promise<void> {
    const peer: ConnectedPeer<Duplex> = {
      get identity() {
        return member.identity;
      },
      get connected() {
        return member.connected;
      },
      dispatcher: member.dispatcher as Dispatcher<Duplex>,
      may: (scope, name) => member.may(scope, name),
      demand: (scope, name) => member.demand(scope, name),
      whenGone: (task) => member.whenGone(reporting(task)),
    };
    for (const task of this.#onPeer) await task(peer);
    for (const set of this.#handlers) set(member);
  }

  #add<Task>(tasks: Task[], task: Task): void {
    checkCallback(task);
    if (!this.#sealed) tasks.push(task);
    else
      throw invalidArgument(
        `"${this.own.name}" must set its handlers and hooks within its hub function`,
      );
  }

  #serve(given: string, { scope, hubsOnly }: Guard = {}, serve: (...where: Where) => void): void {
    const name = nameIn(this.own, given);
    if (scope !== undefined && !this.core.scopes.includes(scope))
      throw invalidArgument(
        `"${name}" asks for the scope ${scope}. Add it to the service's scopes`,
      );
    if (!hubsOnly)
      this.#add(this.#handlers, (member) =>
        serve(member, name, (incoming) => {
          if (scope !== undefined) member.demand(scope);
          const { hub, meta } = Object(incoming.meta);
          const other = hub === undefined ? undefined : this.core.hubs.named(hub);
          const from = member.identity;
          return other ? toHub(other, name, { from, meta }) : arrived(incoming, given, meta, from);
        }),
      );
    this.onLink((link) =>
      serve(link, name, (incoming) =>
        arrived(incoming, given, Object(incoming.meta).meta, senderIn(incoming.meta)),
      ),
    );
  }

  /** A shutdown waits for the call, wherever it came from. */
  #serveCall(
    caller: Counterpart,
    name: string,
    steer: Steer,
    handler?: CallHandler<ServiceIncoming>,
  ): void {
    const { workload } = this.core;
    caller.dispatcher.handle(name, async (args, incoming) => {
      caller.checkAnswerable?.();
      const next = steer(incoming);
      workload.begin();
      try {
        if (!('via' in next)) return await inTurn(caller, () => handler?.(args, next));
        return await callVia(next, args, { signal: incoming.signal, timeoutMs: Infinity });
      } finally {
        // By then its answer is on its way.
        nodePlatform.clock.afterIo(() => workload.end());
      }
    });
  }

  #hop(name: string, { to, hub, meta }: ToPeerOrHub & { meta?: unknown }): Hop {
    const wireName = nameIn(this.own, name);
    if (to !== undefined && typeof to?.id !== 'string')
      throw invalidArgument("to must be a peer's identity, such as a call's from");
    const other = this.core.hubs.named(to?.hub ?? hub ?? this.name);
    if (to && other) return toHub(other, `${this.own.name}/`, { to: to.id, name, meta });
    if (to) return this.#toOwnPeer(to.id, name, meta);
    if (other) return toHub(other, wireName, { from: { ...THE_HUB, hub: this.name }, meta });
    throw invalidArgument(
      `Say where "${name}" goes: to a peer with to, or to a hub other than this one with hub`,
    );
  }

  #toOwnPeer(id: string, name: string, meta: unknown): Hop {
    const member = this.hooks.members.get(id);
    if (!member) throw new MuxlineError('PEER_LOST', 'That peer is gone');
    const via = { name: member.identity.name, role: 'peer', dispatcher: member.dispatcher };
    return { via, name: nameIn(this.own, name), meta };
  }
}

type Where = [caller: Counterpart, name: string, steer: Steer];
type StreamHandler = (stream: Duplex, about: ServiceIncoming) => unknown;

function serveStream(...[{ dispatcher }, name, steer, handler]: [...Where, StreamHandler?]): void {
  const accept = (channel: Channel, incoming: Incoming): unknown => {
    const next = steer(incoming);
    if (!('via' in next)) return handler?.(nodePlatform.duplex(channel), next);
    return relayStream(next.via, next.name, next.meta, new Conversation(channel), incoming.signal);
  };
  dispatcher.acceptAs((channel) => channel, name, accept);
}

function callVia({ via, name, meta }: Hop, args: unknown, options: CallOptions): Promise<unknown> {
  return via.dispatcher.call(name, args, { ...options, meta }).catch((error) => {
    throw failureOf(via, error);
  });
}

function toHub({ name: hubName, dispatcher }: OtherHub, name: string, meta: object): Hop {
  return { via: { name: hubName, role: 'hub', dispatcher }, name, meta };
}

function arrived(incoming: Incoming, name: string, meta: unknown, from: Identity): ServiceIncoming {
  return {
    name,
    meta,
    from,
    get signal() {
      return incoming.signal;
    },
  };
}

/** A user's hook that throws must not keep those after it from running. */
function reporting<Value>(task: (value: Value) => unknown): (value: Value) => Promise<unknown> {
  return (value) => callReporting("service's hook", () => task(value));
}
