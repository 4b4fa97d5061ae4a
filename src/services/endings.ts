import { MuxlineError } from '../wire/errors.js';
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

/** Whether a send failed only because its session is ending, which is dealt with elsewhere. */
export function isEnding({ code }: MuxlineError): boolean {
  return code === 'CLOSED' || code === 'CONNECTION_LOST';
}
