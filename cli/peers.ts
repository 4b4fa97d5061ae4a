// What the commands share that deal with other peers.

import type { Identity, Peer } from '../src/index.js';
import { MuxlineError } from '../src/index.js';

export async function otherPeers(peer: Peer): Promise<Identity[]> {
  const [peers, { you }] = await Promise.all([peer.control.peers(), peer.about()]);
  return peers.filter(({ id }) => id !== you.id);
}

/** Resolves with how many got it, and fails if none did. */
export async function sendCommand(
  { control }: Peer,
  text: string,
  to: string | undefined,
): Promise<number> {
  const reached = await control.send(text, { to });
  if (reached > 0) return reached;
  const who = to ? `called ${to} ` : '';
  throw new MuxlineError('NOT_FOUND', `Nobody got it: no peer ${who}listens for commands`);
}
