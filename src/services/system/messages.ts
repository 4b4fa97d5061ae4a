import { fieldsOf, isFlag, isText, listOf } from '../../service/fields.js';
import { type Identity, isIdentity } from '../../service/identity.js';

export const ABOUT = 'muxline/about';

/** A hub, as one of its peers finds it. */
export interface About {
  /** The hub's release of Muxline. */
  version: string;
  /** Whether it serves files. */
  files: boolean;
  /** Who the peer that asks is to others. */
  you: Identity;
  /** Each of the hub's scopes that this peer has, spelled out. */
  scopes: string[];
}

export const about = fieldsOf<About>('a hub', {
  version: isText,
  files: isFlag,
  you: isIdentity,
  scopes: listOf(isText),
});

/** Takes any message and does nothing, so a send's time is one round trip. */
export const PING = 'muxline/ping';

/** Takes a stream of any size and keeps none of it, to measure a link by. */
export const DISCARD = 'muxline/discard';
