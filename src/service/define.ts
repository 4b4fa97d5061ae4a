// What a service is, ours or a user's: a name, its scopes, and what it sets up in a hub and in a peer.
import { invalidArgument, type MuxlineError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import type { CallHandler, CallOptions } from '../dispatcher/calls.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import type { Incoming, SendOptions } from '../dispatcher/types.js';
import { isText, listOf } from './fields.js';
import type { OtherHub } from './hubs.js';
import { checkName, type Identity } from './identity.js';
import type { ConnectedPeer, HubCore, Member } from './member.js';
import type { ServicePlatform } from './message.js';

/** What `defineService` takes. Its two sides may be defined apart, under one name. */
export interface Service<
  HubApi = unknown,
  PeerApi = unknown,
  HubStream = never,
  PeerStream = never,
> {
  /** Names that start with `muxline/` are Muxline's own. */
  readonly name: string;
  /** What a token may allow of it, such as `notes:write`. */
  readonly scopes?: readonly string[];
  /** Runs once, before the hub listens. `hub.service` gives what it returns. */
  hub?(hub: HubContext<HubStream>): HubApi | Promise<HubApi>;
  /** Runs once, when the peer has joined. `peer.service` gives what it returns. */
  peer?(peer: PeerContext<PeerStream>): PeerApi;
}

/** A service, whatever its kinds of stream. */
// biome-ignore lint/suspicious/noExplicitAny: a context both takes and gives streams
export type AnyService<HubApi = unknown, PeerApi = unknown> = Service<HubApi, PeerApi, any, any>;

/** What a service's handler at a hub learns about a call or a stream. */
export interface ServiceIncoming extends Incoming {
  /** The peer, which may be on another hub. If that hub itself is the caller, only `hub` is set. */
  readonly from: Identity;
}

/** Who may use a handler at a hub. */
export interface Guard {
  /** Without one, every peer that is let in. */
  scope?: string;
  /** Only this service on another hub, and no peer. */
  hubsOnly?: boolean;
}

/** Which hub of the group gets a call or a stream. */
export interface ToHub {
  /** Its name. A peer's own by default. */
  hub?: string;
}

/** Whom a hub calls: a peer or, by `hub`, the same service on another hub. */
export interface ToPeerOrHub extends ToHub {
  /** On any hub of the group. */
  to?: Identity;
}

/** What both sides of a service have. Its names are its own, and meet no other service's. */
export interface ServiceEnd<Stream, About, Rule, Where> {
  /** Answers the calls of that name. */
  handle(name: string, handler: CallHandler<About>, rule?: Rule): void;
  /** Accepts the streams of that name. */
  setDuplexHandler(
    name: string,
    handler: (stream: Stream, about: About) => unknown,
    rule?: Rule,
  ): void;
  /** As the dispatcher's `call`, to this service's `handle` elsewhere. */
  // biome-ignore lint/suspicious/noExplicitAny: as for JSON.parse, only the caller knows the shape
  call<Result = any>(name: string, args?: unknown, options?: CallOptions & Where): Promise<Result>;
  /** As the dispatcher's `openStream`, to this service's `setDuplexHandler` elsewhere. */
  openStream(name: string, options?: SendOptions & Where): Stream;
  /** Before a close, while messages still flow. The close waits for `task`, within its timeout. */
  onDrain(task: () => unknown): void;
}

/** What a service gets from its hub. Handlers and hooks are set before its `hub` function has settled. */
export interface HubContext<Stream>
  extends ServiceEnd<Stream, ServiceIncoming, Guard, ToPeerOrHub> {
  /** The hub's; empty if it has none. */
  readonly name: string;
  /** Those of the whole group that have a name. */
  peers(): Identity[];
  /** The names of the group's other hubs. */
  hubs(): string[];
  /** For each peer that joins this hub, before any of its messages. If `task` throws, the peer is dropped. */
  onPeer(task: (peer: ConnectedPeer<Stream>) => unknown): void;
  /** For each hub that this one is linked with, and again if it returns after being lost. */
  onHub(task: (hub: LinkedHub) => unknown): void;
  /** When the hub has stopped, or has failed to start. */
  onClose(task: () => unknown): void;
  /** The hub side of a service that stands earlier in the list. */
  service<Api>(service: AnyService<Api>): Api;
  /** @internal For the released services, whose wire forms are fixed. */
  readonly core: HubCore;
  /** @internal As `onPeer`, with the whole of it. */
  onMember(task: (member: Member) => unknown): void;
  /** @internal As `onMember`, once a name of this service is used. Most peers of a large hub use few services. */
  onFirstUse(task: (member: Member) => void): void;
  /** @internal As `onHub`, with the whole of it. */
  onLink(task: (hub: OtherHub) => unknown): void;
  /** @internal As `onDrain`, for a task that keeps to the time itself. */
  onWindUp(task: (timeoutMs: number) => Promise<unknown> | undefined): void;
}

/** Another hub of the group. */
export interface LinkedHub {
  /** What `call` and `openStream` take as `hub`. */
  readonly name: string;
  /** Runs `task` when it has stopped, or has been out of reach for too long. */
  whenLost(task: (error: MuxlineError) => void): void;
}

/** What a service gets from its peer. */
export interface PeerContext<Stream> extends ServiceEnd<Stream, Incoming, never, ToHub> {
  /** The peer's. */
  readonly dispatcher: Dispatcher<Stream>;
  /** To tell a new session what the last one knew. The peer's `'rejoin'` waits for `task`, and a peer that has one keeps its process alive meanwhile. Returns the way to remove it. */
  onRejoin(task: () => unknown): () => void;
  /** The peer side of a service that stands earlier in the list. */
  service<Api>(service: AnyService<unknown, Api>): Api;
  /** @internal For the released services, whose wire forms are fixed. */
  readonly core: PeerCore;
}

/** @internal */
export interface PeerCore {
  readonly platform: ServicePlatform;
  readonly limits: Limits;
  /** What the peer tells each hub that it joins. */
  readonly introduction: { name: string };
  follow<Hooks extends Partial<PeerHooks>>(hooks: Hooks): Hooks;
}

/** A service's peer side, as far as the life of the connection concerns it. */
export interface PeerHooks {
  /** Whether a callback of the user's is at work, which may be the one that awaits `close`. */
  readonly handling?: boolean;
  /** Whether it has anything for `restore` to do. */
  readonly listening: boolean;
  /** Before a close: takes on nothing new, and resolves when what is under way is done. */
  drain(connected: boolean): unknown;
  /** The session has ended, and all that was under way with it. */
  lost(error: MuxlineError): void;
  /** Tells a new session what the last one knew. */
  restore(): unknown;
  /** No session will follow. */
  end(error: MuxlineError | undefined): void;
}

/** Checks a service and gives it its types, for the `services` of `createHub` and `join`. */
export function defineService<HubApi = void, PeerApi = void, HubStream = never, PeerStream = never>(
  service: Service<HubApi, PeerApi, HubStream, PeerStream>,
): Service<HubApi, PeerApi, HubStream, PeerStream> {
  const { name, scopes = [], hub, peer } = Object(service);
  checkName(name, "A service's name", 64);
  if (!listOf(isText)(scopes))
    throw invalidArgument(`The scopes of "${name}" must be a list of text`);
  if ([hub, peer].some((side) => side !== undefined && typeof side !== 'function'))
    throw invalidArgument(`The hub and peer of "${name}" must be functions`);
  return service;
}

/** @internal What the services of one hub or peer have returned. */
export class Mounted {
  readonly list: readonly AnyService[];
  readonly #apis = new Map<string, unknown>();

  /** Throws before any of them has run. */
  constructor(own: readonly AnyService[], given: readonly AnyService[] = []) {
    if (!Array.isArray(given)) throw invalidArgument('services must be a list');
    this.list = [...own, ...given.map((service) => defineService(service))];
    const twin = this.list.find(
      ({ name }, at, all) => at > all.findIndex((each) => each.name === name),
    );
    if (twin) throw invalidArgument(`Two services are named "${twin.name}"`);
  }

  set({ name }: AnyService, api: unknown): void {
    this.#apis.set(name, api);
  }

  get<Api>(service: { name: string }): Api {
    if (this.#apis.has(service?.name)) return this.#apis.get(service.name) as Api;
    throw invalidArgument(`The service "${service?.name}" is not mounted here. Add it to services`);
  }
}

/** @internal The handler's name on the wire. */
export function nameIn(service: AnyService, name: string): string {
  return `${service.name}/${checkName(name, "A handler's name", 128)}`;
}
