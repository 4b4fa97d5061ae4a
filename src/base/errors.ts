/** A later release may add to these. */
const ERROR_CODES = [
  /** The other side has no handler of that name and kind. */
  'NO_HANDLER',
  /** The handler threw, its writable failed, or a file failed its check. */
  'HANDLER_FAILED',
  /** A signal aborted, the source failed, or the other end gave up the stream. */
  'CANCELED',
  /** No reply, or too few subscribers, within `timeoutMs`. */
  'TIMEOUT',
  /** No connection was made, or a port could not be opened. */
  'CONNECTION_FAILED',
  /** The link is gone and did not come back in time. The message may or may not have been handled. */
  'CONNECTION_LOST',
  /** The connection is closing or closed. A message that was under way may have been handled in part. */
  'CLOSED',
  /** A limit, which the message names, or a full disk. */
  'LIMIT_EXCEEDED',
  /** The token is missing or wrong, or `authenticate` said no. */
  'UNAUTHORIZED',
  /** A foreign origin, a missing scope, a path outside the hub's folder, or a file that may not be opened. */
  'FORBIDDEN',
  /** The other side sent something malformed. That connection is closed. */
  'PROTOCOL_ERROR',
  /** An argument, option or request is not valid. */
  'INVALID_ARGUMENT',
  /** There is no such file, folder, app, program or hub. */
  'NOT_FOUND',
  /** Nobody responds to that name. */
  'NO_RESPONDER',
  /** The responder, requester, publisher, app or hub at the other end is gone. */
  'PEER_LOST',
  /** A subscription was full and unread for too long. */
  'SLOW_CONSUMER',
  /** Another hub of the group published for this subscription while it was out of reach. */
  'MESSAGES_LOST',
] as const;

/** What went wrong, for programs to branch on. docs/reference/errors.md explains each. */
export type ErrorCode = (typeof ERROR_CODES)[number];

/** Every failure that Muxline reports. Throw one in a handler to give the sender its code. */
export class MuxlineError extends Error {
  /** As for any error. */
  override readonly name = 'MuxlineError';
  /** What went wrong, for programs to branch on. */
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** A code from the wire. A later release may know more codes than this one. */
export function knownCode(code: string, fallback: ErrorCode): ErrorCode {
  return ERROR_CODES.find((known) => known === code) ?? fallback;
}

/** Text for any thrown value, including those whose own conversion to text throws. */
export function describe(thrown: unknown): string {
  try {
    return String(thrown instanceof Error ? thrown.message || thrown.name : thrown);
  } catch {
    return 'a value that is not an Error';
  }
}

/** Keeps a MuxlineError as it is, and gives any other thrown value a code and a context. */
export function coded(thrown: unknown, code: ErrorCode, context: string): MuxlineError {
  if (thrown instanceof MuxlineError) return thrown;
  return new MuxlineError(code, `${context}: ${describe(thrown)}`, { cause: thrown });
}

export function protocolError(fault: string): MuxlineError {
  return new MuxlineError('PROTOCOL_ERROR', `The other side broke the Muxline protocol: ${fault}`);
}

export function invalidArgument(message: string): MuxlineError {
  return new MuxlineError('INVALID_ARGUMENT', message);
}

/** A carrier is gone. The session may yet go on. */
export function linkLost(why: string, cause?: unknown): MuxlineError {
  return new MuxlineError('CONNECTION_LOST', `The connection was lost (${why})`, { cause });
}

/** A lost link has ended the session. */
export function sessionLost(lost: MuxlineError, sequel = ''): MuxlineError {
  const message = `${lost.message}${sequel}. What was under way may or may not have arrived`;
  return new MuxlineError('CONNECTION_LOST', message, { cause: lost.cause });
}

/** Whether a send failed only because its session is ending, which is dealt with elsewhere. */
export function isEnding({ code }: MuxlineError): boolean {
  return code === 'CLOSED' || code === 'CONNECTION_LOST';
}

/** An error as JSON can carry it. */
export function reasonOf(
  error: MuxlineError | undefined,
): { code: string; message: string } | undefined {
  return error && { code: error.code, message: error.message };
}

/** Runs a user's callback whose failure has nobody to go to. */
export async function callReporting(what: string, callback: () => unknown): Promise<unknown> {
  try {
    return await callback();
  } catch (error) {
    console.error(`A Muxline ${what} threw:`, error);
  }
}
