// The requests service on the wire. docs/protocol.md gives the order in which these are said.
import { invalidArgument } from '../../base/errors.js';
import { MAX_REASON_LENGTH } from '../../base/limits.js';
import { fieldsOf, isCount, isFlag, isText, optional } from '../../service/fields.js';
import { type Identity, isSelector, type Selector, senderIn } from '../../service/identity.js';
import type { RecordReader } from '../../service/records.js';

/** Batches of records, both ways. */
export const RECORDS = 'muxline/requests';
/** A request's payload, if it is not in its record. */
export const BODY = 'muxline/requests/body';
/** A stream of records: all replies to one request, unless there is just one small one. */
export const REPLIES = 'muxline/requests/replies';
export const RESPOND = 'muxline/requests/respond';
/** The same with `exclusive`, which an earlier hub would ignore. */
export const RESPOND_ALONE = 'muxline/requests/respond-alone';
export const RETIRE = 'muxline/requests/retire';

export const KIND = {
  ask: 1,
  reply: 2,
  fail: 3,
  cancel: 4,
  /** Asks for the body. */
  pull: 5,
  /** The responder is finished with a request that it gave no `reply` or `fail` record. */
  done: 6,
  /** These three make a reply that is itself a stream. */
  open: 7,
  chunk: 8,
  close: 9,
  /** From another hub: no responder has had the request, so it may go to another. */
  returned: 10,
} as const;

/** Half of a small message, so that a batch goes past the pacer and the next hop can start early. */
export const BATCH_BYTES = 8 * 1024;
/** A larger payload would hold up the requests behind it, and so gets a stream of its own. */
export const INLINE_BYTES = 14 * 1024;

/** Ids go up in twos, as an `IdTable` likes them, and come round again while they are small integers. */
export function nextId(last: number, inUse: { get(id: number): unknown }): number {
  let id = last;
  do id = (id + 2) % 2 ** 30;
  while (inUse.get(id));
  return id;
}

export interface Body {
  size?: number;
}

const isBody = (value: unknown): value is Body =>
  typeof value === 'object' && value !== null && optional(isCount)((value as Body).size);

export interface Ask {
  name: string;
  to?: Selector;
  wait?: boolean;
  body?: Body;
}

export const ask = fieldsOf<Ask>('a request', {
  name: isText,
  to: optional(isSelector),
  wait: optional(isFlag),
  body: optional(isBody),
});

interface Assignment {
  responder: number;
  body?: Body;
  /** Between hubs: its requester has picked whom it is for. */
  bound?: boolean;
}

const assignmentFields = fieldsOf<Assignment>('a request', {
  responder: isCount,
  body: optional(isBody),
  bound: optional(isFlag),
});

/** An `ask` as the hub passes it on. */
export function assignment(value: unknown): Assignment & { from: Identity } {
  return { ...assignmentFields(value), from: senderIn(value) };
}

export function inlinePayload({ payload }: RecordReader): Uint8Array {
  if (payload.length <= INLINE_BYTES) return payload;
  throw invalidArgument(`A record's payload is larger than ${INLINE_BYTES} bytes`);
}

export const aboutCall = fieldsOf<{ id: number; many?: boolean }>('a stream of a request', {
  id: isCount,
  many: optional(isFlag),
});

export const responder = fieldsOf<{
  id: number;
  name: string;
  concurrency: number;
  exclusive?: boolean;
}>('a responder', {
  id: isCount,
  name: isText,
  concurrency: isCount,
  exclusive: optional(isFlag),
});

export function reasonText({ code, message }: { code: string; message: string }): string {
  return JSON.stringify({ code, message: message.slice(0, MAX_REASON_LENGTH) });
}
