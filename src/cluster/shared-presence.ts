// Every hub knows every hub's peers and apps, and the peers' names.

import { MuxlineError, reasonOf } from '../base/errors.js';
import type { Directory } from '../service/directory.js';
import { errorIn, fieldsOf } from '../service/fields.js';
import { type Identity, isSelector, type Selector } from '../service/identity.js';
import { keyOf, type Presence } from '../service/routing/presence.js';
import { change } from '../services/control/messages.js';
import { STATE, type Trunk } from './trunk.js';

const about = fieldsOf<{ who: Selector }>('a note of presence', { who: isSelector });

export class SharedPresence {
  readonly #own = new Set<Selector>();

  constructor(
    private readonly presence: Presence,
    private readonly trunks: ReadonlySet<Trunk>,
  ) {}

  enter(who: Selector): (error: MuxlineError) => void {
    const leave = this.presence.enter(who);
    this.#own.add(who);
    for (const trunk of this.trunks) void trunk.tell(STATE, { type: 'enter', who });
    return (error) => {
      const note = { type: 'leave', who, ...reasonOf(error) };
      this.#own.delete(who);
      leave(error);
      // What it has published goes first, since its leaving ends the subscriptions to it.
      for (const trunk of this.trunks) void trunk.flushed().then(() => trunk.tell(STATE, note));
    };
  }

  link(trunk: Trunk): void {
    const theirs = new Map<unknown, (error: MuxlineError) => void>();
    trunk.on('enter', (fields) => {
      const { who } = about(fields);
      if (!theirs.has(keyOf(who))) theirs.set(keyOf(who), this.presence.enter(who));
    });
    trunk.on('leave', (fields) => {
      const key = keyOf(about(fields).who);
      theirs.get(key)?.(errorIn(fields));
      theirs.delete(key);
    });
    trunk.whenLost((error) => {
      for (const leave of theirs.values()) leave(error);
    });
    for (const who of this.#own) void trunk.tell(STATE, { type: 'enter', who });
  }
}

/** Returns the function that links a trunk. */
export function shareDirectory(
  directory: Directory,
  own: string,
  trunks: ReadonlySet<Trunk>,
): (trunk: Trunk) => void {
  directory.onChange = (each) => {
    if (each.peer.hub !== own) return;
    for (const trunk of trunks) void trunk.tell(STATE, { type: 'peer', change: each });
  };
  return (trunk) => {
    const theirs = new Map<string, Identity>();
    trunk.on('peer', (fields) => {
      const { type, peer } = change(Object(fields).change);
      if (peer.hub !== trunk.card.name)
        throw new MuxlineError('PROTOCOL_ERROR', "A hub has told of another's peer");
      if (type === 'leave') {
        theirs.delete(peer.id);
        directory.leave(peer);
      } else {
        theirs.set(peer.id, peer);
        directory.name(peer);
      }
    });
    trunk.whenLost(() => {
      for (const peer of theirs.values()) directory.leave(peer);
    });
    for (const peer of directory.list()) {
      if (peer.hub === own)
        void trunk.tell(STATE, { type: 'peer', change: { type: 'join', peer } });
    }
  };
}
