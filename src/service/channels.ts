// Control and the bus are topics of the hub's own. They start with a character that no user's topic
// or pattern may have, so each is reached only through its channel, and with that channel's scope.

import type { ByteOps } from '../base/byte-ops.js';
import { invalidArgument, MuxlineError } from '../base/errors.js';
import { MAX_BROADCAST_BYTES } from '../base/limits.js';
import { checkName, type Identity, type Selector } from './identity.js';
import { type Bytes, RecordWriter, sizeOf } from './records.js';
import { RESERVED } from './routing/patterns.js';
import type { Publication } from './routing/routing.js';

/** The kind of a publication's record, unless it is to be retained. */
export const PLAIN_MESSAGE = 1;
/** Under it, each topic is a Mission Control frame's id. */
export const FRAMES = `${RESERVED}frame/`;
/** That protocol's own, which a message's type must not pass for. */
const FRAME_IDS = ['scmd', 'mnis', 'clls', 'bye!', 'ccon', 'dcon', 'log0', 'log1', 'smsg'];

const CHANNELS = {
  command: { topic: `${FRAMES}scmd`, scope: 'control:receive' },
  message: { topic: undefined, scope: 'control:receive' },
  reply: { topic: `${RESERVED}reply`, scope: 'control:send' },
  peers: { topic: `${RESERVED}peers`, scope: 'control:watch' },
  log: { topic: `${RESERVED}log`, scope: 'control:log' },
  bus: { topic: `${RESERVED}bus`, scope: 'bus:read' },
} as const satisfies Record<string, { topic: string | undefined; scope: string }>;

export type Channel = keyof typeof CHANNELS;

export function isChannel(value: unknown): value is Channel {
  return typeof value === 'string' && Object.hasOwn(CHANNELS, value);
}

/** What it takes to listen to it. */
export function scopeOf(channel: Channel): string {
  return CHANNELS[channel].scope;
}

/** Only `message` has a `type`. */
export function topicOf(channel: Channel, type?: unknown): string {
  const { topic } = CHANNELS[channel];
  if (topic !== undefined) return topic;
  const name = checkName(type, "A message's type", 128);
  if (name.includes('*') || FRAME_IDS.includes(name)) {
    throw invalidArgument(`A message's type cannot hold a *, or be one of ${FRAME_IDS.join(', ')}`);
  }
  return /^[ -~]{4}$/.test(name) ? FRAMES + name : `${RESERVED}type/${name}`;
}

/** What the hub itself sends comes from this. */
export const THE_HUB: Identity = Object.freeze({ id: '', name: '', hub: '' });

export function oneMessage(
  ops: ByteOps,
  topic: string,
  from: Identity,
  payload: Bytes,
  { meta = '', to }: { meta?: string; to?: Selector } = {},
): Publication {
  const writer = new RecordWriter(ops);
  writer.add(PLAIN_MESSAGE, 0, '', meta, payload, sizeOf(ops, payload));
  return { topic, from, to, batch: writer.take(), count: 1 };
}

export function checkBroadcastSize(bytes: number): void {
  if (bytes <= MAX_BROADCAST_BYTES) return;
  throw new MuxlineError(
    'LIMIT_EXCEEDED',
    `The message is larger than ${MAX_BROADCAST_BYTES} bytes. Send it as a file or a stream`,
  );
}
