// Who a peer is, and how others pick it out.
import { invalidArgument } from '../base/errors.js';
import { fieldsOf, isCount, isText, optional, readBy } from './fields.js';

const MAX_PEER_NAME_LENGTH = 128;
const MAX_NAME_LENGTH = 255;

/** One run of an app. */
export interface AppIdentity {
  /** As in its hub's config. */
  name: string;
  /** Unique on its hub. */
  id: number;
  /** The name of that hub; empty if it has none. */
  hub: string;
}

/** Who a peer is. */
export interface Identity {
  /** Unique, and given by the hub. A peer that joins again gets a new one. */
  id: string;
  /** Chosen by the peer. Names may repeat. */
  name: string;
  /** The app that the peer is part of, if any. */
  app?: AppIdentity;
  /** The name of its hub; empty if that has none. */
  hub: string;
}

/**
 * One peer by its identity, the peers of one app, or those of a name. A name may end in `*`, and
 * `HUB/` in front of it leaves out the other hubs.
 */
export type Target = string | { id: string | number; hub?: string };

/** A target on the wire. Exactly one of the first three is set. */
export interface Selector {
  name?: string;
  peer?: string;
  app?: number;
  /** Of that peer or app, or the one that stands before the name. */
  hub?: string;
}

export function selectorOf(target: Target | undefined): Selector | undefined {
  if (target === undefined) return undefined;
  if (typeof target === 'string') return { name: checkName(target, "A peer's name") };
  const { id, hub: named } = Object(target);
  const hub = isText(named) && named !== '' ? named : undefined;
  const selector = isText(id) ? { peer: id, hub } : { app: id, hub };
  if (isSelector(selector)) return selector;
  throw invalidArgument("A peer is picked by its name, a message's from, or an app");
}

export function isSelector(value: unknown): value is Selector {
  const { name, peer, app, hub = '' } = Object(value);
  if (!isText(hub) || hub.length > MAX_NAME_LENGTH) return false;
  const given = [name, peer, app].filter((field) => field !== undefined);
  const text = name ?? peer;
  return given.length === 1 && (isText(text) ? text.length <= MAX_NAME_LENGTH : isCount(app));
}

export function selects(selector: Selector | undefined, { id, name, app, hub }: Identity): boolean {
  if (!selector) return true;
  if (selector.peer !== undefined) return selector.peer === id;
  if (selector.name === undefined) return selector.app === app?.id && selector.hub === hub;
  if ((selector.hub ?? hub) !== hub) return false;
  const onHub = hub !== '' && selector.name.startsWith(`${hub}/`);
  const wanted = onHub ? selector.name.slice(hub.length + 1) : selector.name;
  return wanted.endsWith('*') ? name.startsWith(wanted.slice(0, -1)) : name === wanted;
}

const identity = fieldsOf<Identity>('an identity', {
  id: isText,
  name: isText,
  app: optional(
    (value): value is AppIdentity =>
      isText(Object(value).name) && isCount(Object(value).id) && isText(Object(value).hub),
  ),
  hub: isText,
});

export const isIdentity = readBy(identity);

/** The `from` of a header or meta. Many messages share it. */
export function senderIn(value: unknown): Identity {
  return Object.freeze(identity(Object(value).from));
}

export function checkPeerName(name: unknown): string {
  return checkName(name, "A peer's name", MAX_PEER_NAME_LENGTH);
}

export function checkName(name: unknown, what: string, maxLength = MAX_NAME_LENGTH): string {
  if (isText(name) && name !== '' && name.length <= maxLength && !/\p{Cc}/u.test(name)) return name;
  throw invalidArgument(`${what} must be 1 to ${maxLength} characters, with no control character`);
}
