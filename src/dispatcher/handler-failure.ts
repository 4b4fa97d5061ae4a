import { describe, type ErrorCode, MuxlineError } from '../base/errors.js';

/** Passed on as they are, these would tell the sender something false about its own connection. */
const ABOUT_A_CONNECTION: readonly ErrorCode[] = [
  'NO_HANDLER',
  'CONNECTION_FAILED',
  'CONNECTION_LOST',
  'CLOSED',
  'PROTOCOL_ERROR',
];

/** The failure of a message that a handler only passed on. It is true of the sender's message as it is. */
export class PassedOn extends MuxlineError {}

/** What the sender is told when a handler throws. */
export function handlerFailure(name: string, thrown: unknown): MuxlineError {
  if (thrown instanceof PassedOn) return thrown;
  if (thrown instanceof MuxlineError && !ABOUT_A_CONNECTION.includes(thrown.code)) return thrown;
  const message = `Handler "${name}" failed: ${describe(thrown)}`;
  return new MuxlineError('HANDLER_FAILED', message, { cause: thrown });
}
