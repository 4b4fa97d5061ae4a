// Files, data and apps stay with their hub. A peer reaches another hub's by putting `HUB/` in front,
// and its own hub, having checked its scopes, passes the call or the stream on.

import { invalidArgument, isEnding, MuxlineError } from '../base/errors.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import { PassedOn } from '../dispatcher/streams.js';
import { type Conversation, open } from './conversation.js';
import { peerLost } from './endings.js';
import { isText } from './fields.js';
import type { Identity, Selector } from './identity.js';

/** @internal The link to another hub of the group. */
export interface OtherHub {
  readonly name: string;
  readonly version: string;
  /** False if it is of a release that would ignore a token's lists. */
  readonly confines: boolean;
  readonly dispatcher: Dispatcher;
  readonly connected: boolean;
  /** Does nothing: a peer's own hub has checked its scopes. */
  demand(scope: string): void;
  whenLost(task: (error: MuxlineError) => void): void;
}

export interface Located {
  /** Undefined if it is this one. */
  hub: OtherHub | undefined;
  /** Without the hub's name, which is in `hub` if one was given. */
  args: Record<string, unknown>;
}

export function checkConfines({ name, confines }: OtherHub): void {
  if (!confines)
    throw new MuxlineError(
      'FORBIDDEN',
      `The hub "${name}" is too old for a token that is confined. Update its Muxline`,
    );
}

export function checkHubName(name: unknown): string {
  if (isText(name) && /^[a-z0-9][\w.-]{0,63}$/i.test(name)) return name;
  throw invalidArgument(
    "A hub's name must be 1 to 64 letters, digits, dots, hyphens and underscores, and start with a letter or digit",
  );
}

export class Hubs {
  /** One that was lost stays, so that a path on it fails, and is not taken for a folder here. */
  readonly others = new Map<string, OtherHub | undefined>();

  /** `name` is empty if this hub has none. */
  constructor(readonly name: string) {}

  /** By the field `hub`, or else by the start of `field`. */
  locate(given: unknown, field: string): Located {
    const args = Object(given);
    const { hub, [field]: address } = args;
    if (hub !== undefined && hub !== '') return { hub: this.named(hub), args };
    const first = isText(address) ? this.#hubBefore(address) : undefined;
    if (first === undefined) return { hub: undefined, args };
    const rest = address.slice(first.length + 1);
    return { hub: this.named(first), args: { ...args, hub: first, [field]: rest } };
  }

  /**
   * A peer's selector as it is passed on: with no field that we do not know. An app whose hub is not given is on
   * the hub of whoever picks it. `HUB/` before a name leads to that hub, whatever a peer elsewhere calls itself.
   */
  qualified(selector: Selector | undefined, asker: Identity): Selector | undefined {
    if (!selector) return undefined;
    const { name, peer, app, hub } = selector;
    if (app !== undefined) return { app, hub: hub || asker.hub };
    if (name === undefined) return { peer, hub: hub || undefined };
    return { name, hub: this.#hubBefore(name) };
  }

  #hubBefore(address: string): string | undefined {
    const first = address.slice(0, Math.max(0, address.indexOf('/')));
    return first !== '' && (first === this.name || this.others.has(first)) ? first : undefined;
  }

  /** Undefined if it is this one. */
  named(name: unknown): OtherHub | undefined {
    if (name === this.name || name === '') return undefined;
    const hub = this.others.get(checkHubName(name));
    if (hub) return hub;
    if (this.others.has(name as string))
      throw new MuxlineError('PEER_LOST', `The hub "${name}" is gone`);
    throw new MuxlineError('NOT_FOUND', `There is no hub called "${name}"`);
  }
}

/** Another hub, unless it has another `role`. */
type NextHop = Pick<OtherHub, 'name' | 'dispatcher'> & { role?: string };

/** Its answer is passed on before any event that follows it. */
export function relayCall(
  hub: OtherHub,
  name: string,
  args: object,
  {
    bytes: payload,
    signal,
    answer,
  }: { bytes: Uint8Array; signal: AbortSignal; answer(value: unknown): void },
): Promise<void> {
  return hub.dispatcher.calls.call(name, args, answer, { payload, signal }).catch((error) => {
    throw failureOf(hub, error);
  });
}

/** Each direction flows at the pace of its reader. */
export async function relayStream(
  hub: NextHop,
  name: string,
  meta: unknown,
  near: Conversation,
  signal: AbortSignal,
): Promise<void> {
  const far = open(hub.dispatcher, name, { meta, signal });
  const pass = (from: Conversation, to: Conversation): Promise<void> =>
    to.writeAll(from.bytes()).then(() => to.end());
  try {
    await Promise.all([pass(near, far), pass(far, near)]);
    await Promise.race([far.succeeded, far.failed]);
  } catch (error) {
    far.abort(error as MuxlineError);
    throw failureOf(hub, error as MuxlineError);
  }
}

export function failureOf(hub: NextHop, error: MuxlineError): MuxlineError {
  // By this a peer knows a hub of an earlier release.
  if (error.code === 'NO_HANDLER') return new PassedOn(error.code, error.message);
  return isEnding(error) ? peerLost(hub, hub.role ?? 'hub', error) : error;
}
