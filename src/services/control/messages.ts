// The control service on the wire. docs/protocol.md gives each call's fields and its answer.
import { CHANGES, type PeerChange } from '../../service/directory.js';
import {
  fieldsOf,
  isCount,
  isFlag,
  isNumber,
  isText,
  listOf,
  optional,
  readBy,
} from '../../service/fields.js';
import {
  type Identity,
  isIdentity,
  isSelector,
  type Selector,
  senderIn,
} from '../../service/identity.js';
import type { TransferActivity } from '../../service/member.js';

export const PEERS = 'muxline/control/peers';
export const ACTIVITY = 'muxline/control/activity';
export const HUBS = 'muxline/control/hubs';
export const RENAME = 'muxline/control/rename';
/** Commands and messages share a handler, so that they keep their order on the way to the hub. */
export const SEND = 'muxline/control/send';
export const REPLY = 'muxline/control/reply';

export const send = fieldsOf<{ type?: string; to?: Selector; meta?: string }>('a command', {
  type: optional(isText),
  to: optional(isSelector),
  meta: optional(isText),
});

const changeFields = fieldsOf<Omit<PeerChange, 'peer'>>('a change of peers', {
  type: (value): value is PeerChange['type'] => CHANGES.includes(value as PeerChange['type']),
  oldName: optional(isText),
});

export function identity(value: unknown): Identity {
  return senderIn({ from: value });
}

export function change(value: unknown): PeerChange {
  return { ...changeFields(value), peer: identity(Object(value).peer) };
}

/** The streams that one connection has open to one handler, on either side. */
export interface HandlerActivity {
  /** The handler's. */
  name: string;
  /** How many are open. */
  streams: number;
  /** What they have carried so far, both ways. */
  bytes: number;
}

/** One connection, as its hub sees it. */
export interface PeerActivity {
  /** Its name is empty if it came by plain `connect`. */
  peer: Identity;
  /** False while its session waits for a resume. */
  connected: boolean;
  /** Of a small message from the hub and its result. Each call gives the last, and sends the next. */
  roundTripMs: number | undefined;
  /** By the hub, since the session began. */
  bytesSent: number;
  /** By the hub, since the session began. */
  bytesReceived: number;
  /** The eight that have carried most. */
  handlers: HandlerActivity[];
  /** Its token's name, which is empty if it has none. Only for a caller with the scope `control:log`. */
  token?: string;
  /** Where it first connected from. Only for a caller with the scope `control:log`. */
  address?: string;
  /** Up to eight of its transfers with this hub, among those whose paths the caller may read. */
  transfers?: TransferActivity[];
}

/** A hub's connections at one moment. Two of them give a rate. */
export interface Activity {
  /** By a clock of the hub's that never jumps. */
  timeMs: number;
  /** By the hub, since it started. */
  bytesSent: number;
  /** By the hub, since it started. */
  bytesReceived: number;
  /** How many connections match. */
  count: number;
  /** In the order that they joined. Of more than 200, those with the most streams. */
  peers: PeerActivity[];
}

export const activityFilter = fieldsOf<{ match?: string }>('a filter', { match: optional(isText) });

const handlerActivity = fieldsOf<HandlerActivity>("a handler's streams", {
  name: isText,
  streams: isCount,
  bytes: isCount,
});

const transferActivity = fieldsOf<TransferActivity>('a transfer', {
  direction: (value) => value === 'upload' || value === 'download',
  path: isText,
  bytes: isNumber,
  total: optional(isNumber),
});

const peerActivity = fieldsOf<PeerActivity>("a peer's activity", {
  peer: isIdentity,
  connected: isFlag,
  roundTripMs: optional(isNumber),
  bytesSent: isCount,
  bytesReceived: isCount,
  handlers: listOf(readBy(handlerActivity)),
  token: optional(isText),
  address: optional(isText),
  transfers: optional(listOf(readBy(transferActivity))),
});

export const activity = fieldsOf<Activity>("a hub's activity", {
  timeMs: isNumber,
  bytesSent: isNumber,
  bytesReceived: isNumber,
  count: isCount,
  peers: listOf(readBy(peerActivity)),
});

/** A hub of the group, as the one that is asked sees it. */
export interface HubInfo {
  /** Empty if it has none. */
  name: string;
  /** Its release of Muxline. */
  version: string;
  /** Whether it is the one that was asked. */
  own: boolean;
  /** False while the link to it is down, and it has yet to count as lost. */
  connected: boolean;
  /** How many of its peers have a name. */
  peers: number;
  /** Between the two hubs. */
  roundTripMs: number | undefined;
}

export const hubInfo = fieldsOf<HubInfo>('a hub', {
  name: isText,
  version: isText,
  own: isFlag,
  connected: isFlag,
  peers: isCount,
  roundTripMs: optional(isNumber),
});
