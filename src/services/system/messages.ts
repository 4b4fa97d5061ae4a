import { type Dispatcher } from '../../dispatcher/dispatcher.js';
import { type Caller } from '../../service/caller.js';
import { fieldsOf, isFlag, isText, listOf } from '../../service/fields.js';
import { type Identity, isIdentity } from '../../service/identity.js';
import { type Member } from '../../service/member.js';
import { type Operations, serveOperations } from '../../service/operations.js';
import { SCOPES } from '../../service/scopes.js';

const ABOUT = 'muxline/about';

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

type OfHub = Pick<About, 'version' | 'files'>;

const OPERATIONS: Operations<OfHub> = {
  [ABOUT]: [
    undefined,
    ({ service: { version, files }, member }): About => ({
      version,
      files,
      you: member.identity,
      scopes: SCOPES.filter((scope) => member.may(scope)),
    }),
  ],
};

export function serveAbout(member: Member, hub: OfHub): void {
  serveOperations(member, hub, OPERATIONS);
}

const about = fieldsOf<About>('a hub', {
  version: isText,
  files: isFlag,
  you: isIdentity,
  scopes: listOf(isText),
});

export function askAbout(caller: Caller): Promise<About> {
  return caller.call(ABOUT, {}, about);
}

/** Takes any message and does nothing, so a send's time is one round trip. */
export const PING = 'muxline/ping';

export function servePing(dispatcher: Dispatcher): void {
  dispatcher.setHandler(
    PING,
    dispatcher.bytesCollectorGenerator(() => {}),
  );
}

/** Takes a stream of any size and keeps none of it, to measure a link by. */
export const DISCARD = 'muxline/discard';
