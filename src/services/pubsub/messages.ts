// The pub/sub service on the wire. docs/protocol.md gives the order in which these are said.

import { invalidArgument } from '../../base/errors.js';
import { MESSAGE_OVERHEAD_BYTES } from '../../base/limits.js';
import { PLAIN_MESSAGE } from '../../service/channels.js';
import { fieldsOf, isCount, isFlag, isText, optional } from '../../service/fields.js';
import { checkName, isSelector, type Selector } from '../../service/identity.js';

export const SUBSCRIBE = 'muxline/pubsub/subscribe';
export const UNSUBSCRIBE = 'muxline/pubsub/unsubscribe';
export const OPEN = 'muxline/pubsub/open';
/** As `open`, for a topic's only publisher. */
export const OPEN_ALONE = 'muxline/pubsub/open-alone';
export const AWAIT_PUBLISHER = 'muxline/pubsub/await-publisher';
export const ABANDON = 'muxline/pubsub/abandon';
export const PUBLISH = 'muxline/pubsub/publish';
/** From a subscriber to the hub, and from the hub to a publisher: there is room for this much more. */
export const TOOK = 'muxline/pubsub/took';

// A handler each, so that one topic's large messages keep no other's waiting in line.
export const sendTo = (publisher: number): string => `muxline/pubsub/send/${publisher}`;
export const deliverTo = (subscription: number): string => `muxline/pubsub/deliver/${subscription}`;

export const KIND = { message: PLAIN_MESSAGE, retain: 2, end: 3 } as const;

/** Nearly all that a small message holds: the hub's work is by the batch, for each subscriber. */
export const BATCH_BYTES = 16 * 1024 - 64;

/** What a full subscription can do. */
export const OVERFLOWS = ['wait', 'latest'] as const;
/** What a full subscription does: slow the publisher, or drop its own oldest messages. */
export type Overflow = (typeof OVERFLOWS)[number];

/** What a batch takes of a buffer. */
export function costOf(batch: Uint8Array): number {
  return batch.length + MESSAGE_OVERHEAD_BYTES;
}

/** Room is reported in steps of this share of the buffer. */
export const REPORT_SHARE = 1 / 4;

export function checkTopic(topic: unknown): string {
  const name = checkName(topic, 'A topic');
  if (!name.includes('*')) return name;
  throw invalidArgument(`Cannot publish to "${name}": only a subscription may have a *`);
}

export interface Subscribe {
  id: number;
  topic: string;
  /** Set for one of the hub's own topics. Then `topic` is a message's type, or else the channel. */
  channel?: string;
  own?: boolean;
  lasting?: boolean;
  from?: Selector;
  overflow: Overflow;
  bufferBytes: number;
}

export const subscribe = fieldsOf<Subscribe>('a subscription', {
  id: isCount,
  topic: isText,
  channel: optional(isText),
  own: optional(isFlag),
  lasting: optional(isFlag),
  from: optional(isSelector),
  overflow: (value): value is Overflow => OVERFLOWS.includes(value as Overflow),
  bufferBytes: isCount,
});

export interface Open {
  id: number;
  topic: string;
  subscribers: number;
  bufferBytes: number;
}

export const open = fieldsOf<Open>('a publisher', {
  id: isCount,
  topic: isText,
  subscribers: isCount,
  bufferBytes: isCount,
});

export const took = fieldsOf<{ id: number; bytes: number }>('a report', {
  id: isCount,
  bytes: isCount,
});

export const delivery = fieldsOf<{
  number: number;
  topic: string;
  dropped?: number;
  retained?: boolean;
}>('a delivery', {
  number: isCount,
  topic: isText,
  dropped: optional(isCount),
  retained: optional(isFlag),
});
