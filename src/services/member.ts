import type { Dispatcher } from '../dispatcher/dispatcher.js';
import type { Incoming } from '../dispatcher/types.js';
import { MuxlineError } from '../wire/errors.js';
import { MAX_REGISTRATIONS } from '../wire/limits.js';
import type { Hubs } from './hubs.js';
import type { Identity } from './identity.js';
import type { ServicePlatform } from './platform.js';
import type { Routing } from './routing/routing.js';
import type { Scope } from './scopes.js';
import type { Workload } from './waiting.js';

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

export type Handlers<State> = Record<
  string,
  (state: State, bytes: Uint8Array, incoming: Incoming) => unknown
>;

/**
 * Sets handlers that share one state. That is made on first use, since most peers may be idle.
 * `unawaited` names the handler whose results nobody is in a hurry for.
 */
export function onMessages<State>(
  dispatcher: Dispatcher,
  make: () => State,
  handlers: Handlers<State>,
  unawaited: string,
): () => State {
  let made: State | undefined;
  const state = (): State => {
    made ??= make();
    return made;
  };
  const handler = dispatcher.bytesCollectorGenerator((bytes, incoming) =>
    handlers[incoming.name]?.(state(), bytes, incoming),
  );
  for (const name of Object.keys(handlers)) {
    dispatcher.setHandler(name, handler, { delayResults: name === unawaited });
  }
  return state;
}

/** What others are told of a peer that has gone. */
export function peerLost(
  { name }: Pick<Identity, 'name'>,
  role: string,
  why?: { message: string },
): MuxlineError {
  const who = name === '' ? `The ${role}` : `The ${role} "${name}"`;
  return new MuxlineError('PEER_LOST', why ? `${who} is gone: ${why.message}` : `${who} has left`);
}

/** Before a peer's table of responders, subscriptions or publishers takes `id`. */
export function checkRoom(table: Map<number, unknown>, id: number, what: string): void {
  if (table.has(id)) throw new MuxlineError('INVALID_ARGUMENT', `Two ${what} have the id ${id}`);
  if (table.size < MAX_REGISTRATIONS) return;
  throw new MuxlineError('LIMIT_EXCEEDED', `A peer may have ${MAX_REGISTRATIONS} ${what} at once`);
}

/** Whether a send failed only because its session is ending, which is dealt with elsewhere. */
export function isEnding({ code }: MuxlineError): boolean {
  return code === 'CLOSED' || code === 'CONNECTION_LOST';
}
