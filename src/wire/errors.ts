const ERROR_CODES = [
  'NO_HANDLER',
  'HANDLER_FAILED',
  'CANCELED',
  'TIMEOUT',
  'CONNECTION_FAILED',
  'CONNECTION_LOST',
  'CLOSED',
  'LIMIT_EXCEEDED',
  'UNAUTHORIZED',
  'FORBIDDEN',
  'PROTOCOL_ERROR',
  'INVALID_ARGUMENT',
  'NOT_FOUND',
  'NO_RESPONDER',
  'PEER_LOST',
  'SLOW_CONSUMER',
  'MESSAGES_LOST',
] as const;

/** What went wrong, for programs to branch on. docs/errors.md explains each. */
export type ErrorCode = (typeof ERROR_CODES)[number];

/** Every failure that Muxline reports. Throw one in a handler to give the sender its code. */
export class MuxlineError extends Error {
  override readonly name = 'MuxlineError';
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
