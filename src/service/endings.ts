import { isEnding, MuxlineError } from '../base/errors.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import type { Identity } from './identity.js';

/** What others are told of a peer that has gone. */
export function peerLost(
  { name }: Pick<Identity, 'name'>,
  role: string,
  why?: { message: string },
): MuxlineError {
  const who = name === '' ? `The ${role}` : `The ${role} "${name}"`;
  return new MuxlineError('PEER_LOST', why ? `${who} is gone: ${why.message}` : `${who} has left`);
}

/** A peer that missed it would wait for ever, so its connection has to give the news. */
export function mustArrive(dispatcher: Dispatcher, sent: Promise<void>): Promise<unknown> {
  return sent.catch((error: MuxlineError) => isEnding(error) || dispatcher.destroy(error));
}

/**
 * Sends a message that is all meta. If a limit keeps it from going, the end of the connection gives
 * the news. Any other failure means that nobody awaits it any more.
 */
export function sendReport(dispatcher: Dispatcher, name: string, meta: object): Promise<void> {
  return dispatcher.sendString(name, '', { meta }).catch((error: MuxlineError) => {
    if (error.code === 'LIMIT_EXCEEDED') dispatcher.destroy(error);
  });
}

/** For `catch`: a hub of an earlier release has no handler for what is new. */
export function tooOldFor(what: string): (cause: MuxlineError) => never {
  return (cause) => {
    if (cause.code !== 'NO_HANDLER') throw cause;
    throw new MuxlineError('NO_HANDLER', `The hub is too old for ${what}. Update its Muxline`, {
      cause,
    });
  };
}

/** For a second responder or publisher, where either is exclusive. */
export function taken(what: string, { name }: Identity): MuxlineError {
  return new MuxlineError(
    'LIMIT_EXCEEDED',
    `${what}, of the peer "${name}", and one of the two is exclusive`,
  );
}
