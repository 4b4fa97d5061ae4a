import type { MuxlineError } from '../base/errors.js';
import type { Workload } from '../base/slots.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import type { Hubs } from './hubs.js';
import type { Identity } from './identity.js';
import type { ServicePlatform } from './message.js';
import type { Routing } from './routing/routing.js';
import type { Scope } from './scopes.js';

/** A peer of this hub or of another, as far as a service needs no connection of its own to it. */
export interface Visitor {
  /** False while its link is down. */
  readonly connected: boolean;
  /** Sends it the text of an event. */
  notify(text: string): void;
  may(scope: Scope): boolean;
  /** Runs `task` when its session is over, with the error unless it said goodbye. */
  whenGone(task: (error: MuxlineError | undefined) => void): void;
}

/** A peer of this hub, as its services see it. */
export interface Member extends Visitor {
  readonly dispatcher: Dispatcher;
  readonly identity: Identity;
  onRenamed: (() => void) | undefined;
  rename(name: string): void;
  /** Throws FORBIDDEN unless the peer has the scope. */
  demand(scope: Scope): void;
}

/** What a hub's services share. */
export interface HubContext {
  readonly platform: Pick<ServicePlatform, 'clock' | 'ops'>;
  readonly routing: Routing;
  readonly hubs: Hubs;
  /** What a shutdown waits for before it closes the connections. */
  readonly workload: Workload;
  readonly draining: boolean;
  readonly slowConsumerMs: number;
}
