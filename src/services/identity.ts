// Who a peer is, and how others pick it out.
import { invalidArgument } from '../wire/errors.js';
import { fieldsOf, isCount, isText, optional, readBy } from './fields.js';

const MAX_PEER_NAME_LENGTH = 128;
const MAX_NAME_LENGTH = 255;

/** One run of an app. */
export interface AppIdentity {
  name: string;
  id: number;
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

/** One peer by its identity, the peers of one app, or those of a name, which may end in `*`. */
export type Target = string | Pick<Identity, 'id'> | Pick<AppIdentity, 'id'>;

/** A target on the wire. Exactly one field is set. */
export interface Selector {
  name?: string;
  peer?: string;
  app?: number;
}

export function selectorOf(target: Target | undefined): Selector | undefined {
  if (target === undefined) return undefined;
  if (typeof target === 'string') return { name: checkName(target, "A peer's name") };
  const { id } = Object(target);
  if (isText(id)) return { peer: id };
  if (isCount(id)) return { app: id };
  throw invalidArgument("A peer is picked by its name, a message's from, or an app");
}

export function isSelector(value: unknown): value is Selector {
  const { name, peer, app } = Object(value);
  const given = [name, peer, app].filter((field) => field !== undefined);
  const text = name ?? peer;
  return given.length === 1 && (isText(text) ? text.length <= MAX_NAME_LENGTH : isCount(app));
}

export function selects(selector: Selector | undefined, { id, name, app }: Identity): boolean {
  if (!selector) return true;
  if (selector.name === undefined) {
    return selector.peer === undefined ? selector.app === app?.id : selector.peer === id;
  }
  return selector.name.endsWith('*')
    ? name.startsWith(selector.name.slice(0, -1))
    : name === selector.name;
}

const identity = fieldsOf<Identity>('an identity', {
  id: isText,
  name: isText,
  app: optional(
    (value): value is AppIdentity => isText(Object(value).name) && isCount(Object(value).id),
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
