// What a responder may return, and what that means.

import type { ByteOps } from '../../base/byte-ops.js';
import { describe, type ErrorCode, MuxlineError } from '../../base/errors.js';
import { openSource } from '../../dispatcher/streams.js';
import type { Source } from '../../dispatcher/types.js';
import {
  isSource,
  isStream,
  metaText,
  notAPayload,
  type Payload,
  wholeOf,
} from '../../service/message.js';
import type { Reply } from './reply-stream.js';

/** One reply. Nothing at all is an empty one. */
// biome-ignore lint/suspicious/noConfusingVoidType: a handler need not return anything
export type OneReply = Payload | Source | { payload?: Payload | Source; meta?: unknown } | void;

/** A generator or array gives many replies; a stream or Blob is one. */
export type Replies = OneReply | Iterable<OneReply> | AsyncIterable<OneReply>;

/** Any other code would tell the requester something false about its own request. */
const PASSED_ON: readonly ErrorCode[] = [
  'INVALID_ARGUMENT',
  'NOT_FOUND',
  'UNAUTHORIZED',
  'FORBIDDEN',
  'LIMIT_EXCEEDED',
];

export function responderFailure(name: string, thrown: unknown): MuxlineError {
  if (thrown instanceof MuxlineError && PASSED_ON.includes(thrown.code)) return thrown;
  return new MuxlineError('HANDLER_FAILED', `Responder "${name}" failed: ${describe(thrown)}`);
}

export function isMany(result: unknown): result is AsyncIterable<unknown> {
  return wholeOf(result) === undefined && isSource(result) && !isStream(result);
}

export function replyOf(ops: ByteOps, result: unknown = ''): Reply {
  let payload = result;
  let meta = '';
  if (typeof result === 'object' && result !== null && !isSource(result)) {
    const { payload: inner = '', meta: given, ...others } = result as Record<string, unknown>;
    if (('payload' in result || 'meta' in result) && Object.keys(others).length === 0) {
      payload = inner;
      meta = metaText(ops, given);
    }
  }
  const whole = wholeOf(payload);
  if (whole !== undefined) return { whole, meta };
  if (isSource(payload)) return { source: payload, meta };
  // The fault is the responder's, so it must not reach the requester as INVALID_ARGUMENT.
  throw new Error(notAPayload(payload).message);
}

export async function* repliesOf(
  ops: ByteOps,
  results: AsyncIterable<unknown>,
): AsyncGenerator<Reply> {
  for await (const result of results) yield replyOf(ops, result);
}

/** Lets go of a reply that will not be sent, or not to its end. */
export function release(reply: Reply): void {
  try {
    if ('source' in reply) openSource(reply.source, () => {}).release();
  } catch {
    // It has ended, or has been let go of already.
  }
}

/** They exist before their turn, so one that fails meanwhile must not end the process. */
export function streamsIn(results: unknown[]): Source[] {
  const streams = results.map((each) => Object(each).payload ?? each).filter(isStream);
  for (const stream of streams) Object(stream).on?.('error', () => {});
  return streams;
}
