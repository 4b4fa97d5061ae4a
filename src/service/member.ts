import type { MuxlineError } from '../base/errors.js';
import type { Workload } from '../base/slots.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import type { Grant } from '../transport/node/grants.js';
import type { Listener } from '../transport/node/listen.js';
import type { Client } from '../transport/node/reception.js';
import type { Account } from './account.js';
import type { Directory } from './directory.js';
import type { Hubs } from './hubs.js';
import type { AppIdentity, Identity } from './identity.js';
import type { ServicePlatform } from './message.js';
import type { Routing } from './routing/routing.js';

/** A peer of this hub, for as long as its session lasts. */
export interface ConnectedPeer<Stream = unknown> {
  /** Who it is now. A rename replaces it. */
  readonly identity: Identity;
  /** The hub's end of its connection. */
  readonly dispatcher: Dispatcher<Stream>;
  /** False while its link is down. */
  readonly connected: boolean;
  /** Whether its scopes cover this one, and with `name`, whether the list that confines that scope has it. */
  may(scope: string, name?: string): boolean;
  /** As `may`, but throws a FORBIDDEN that says why not. */
  demand(scope: string, name?: string): void;
  /** Runs `task` when its session is over, with the error unless it said goodbye. */
  whenGone(task: (error: MuxlineError | undefined) => void): void;
}

/** A file or folder on its way to or from a hub. */
export interface TransferActivity {
  /** An upload goes to the hub. */
  direction: 'upload' | 'download';
  /** On the hub. Of several sources, one. */
  path: string;
  /** How much is done, or did not have to be sent. */
  bytes: number;
  /** Undefined for a stream. A folder's grows while the rest is found. */
  total?: number;
}

/** @internal A peer of this hub or of another, as far as a service needs no connection of its own to it. */
export interface Visitor extends Pick<ConnectedPeer, 'connected' | 'may' | 'whenGone'> {
  /** Whether its token's `apps` have that one. */
  sees(app: string): boolean;
  /** Sends it the text of an event. */
  notify(text: string): void;
}

/** @internal */
export interface Member extends ConnectedPeer, Visitor {
  readonly account: Account;
  readonly grant: Grant;
  /** Where it first connected from. Empty within the hub's own process. */
  readonly address: string;
  /** Made on first use, since most peers have none. */
  transfers?: Set<TransferActivity>;
  onRenamed: (() => void) | undefined;
  rename(name: string): void;
  /** Throws LIMIT_EXCEEDED if too many earlier answers have yet to be taken. */
  checkAnswerable(): void;
}

/** @internal What a hub's services and gateways share. */
export interface HubCore {
  readonly platform: Pick<ServicePlatform, 'clock' | 'ops'>;
  readonly listener: Listener;
  readonly routing: Routing;
  readonly directory: Directory;
  readonly hubs: Hubs;
  /** Of all its services. */
  readonly scopes: readonly string[];
  /** What a shutdown waits for before it closes the connections. */
  readonly workload: Workload;
  readonly draining: boolean;
  readonly slowConsumerMs: number;
  /** Says which app a client is part of, if any. */
  appOf: (client: Client, name: string) => AppIdentity | undefined;
  /** Why the hub is not well, though it serves. */
  trouble: () => string | undefined;
}
