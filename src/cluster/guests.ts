// A peer that uses another hub's apps is a guest there: it has handles, hears events and links apps
// to itself as that hub's own peers do, through the trunk.

import { MuxlineError } from '../base/errors.js';
import { answer } from '../service/conversation.js';
import { fieldsOf, isText, listOf } from '../service/fields.js';
import type { Member, Visitor } from '../service/member.js';
import { eventText, type Invocation, sendEvent, serveOperations } from '../service/operations.js';
import type { Presence } from '../service/routing/presence.js';
import { SCOPES } from '../service/scopes.js';
import { LOST, OUTPUT } from '../services/apps/messages.js';
import { AppsOfPeer } from '../services/apps/node/apps-of-peer.js';
import { ABOUT_APPS } from '../services/apps/node/operations.js';
import type { GroupHost } from './host.js';
import type { Trunk } from './trunk.js';

const FOR_GUEST = 'hubs/guest';

const guest = fieldsOf<{ id: string; scopes: string[] }>('a guest', {
  id: isText,
  scopes: listOf(isText),
});
const guestEvent = fieldsOf<{ id: string; text: string }>("a guest's event", {
  id: isText,
  text: isText,
});

/** For this hub's peers. Returns the function that gives the field `guest` of their calls. */
export function sendGuests(trunk: Trunk): (member: Member) => ReturnType<typeof guest> {
  const members = new Map<string, Member>();
  trunk.caller.onEvent(FOR_GUEST, (value) => {
    const { id, text } = guestEvent(value);
    members.get(id)?.notify(text);
  });
  trunk.whenLost(({ code, message }) => {
    const text = eventText(LOST, { hub: trunk.card.name, code, message });
    for (const member of members.values()) member.notify(text);
    members.clear();
  });
  return (member) => {
    const { id } = member.identity;
    if (!members.has(id)) member.whenGone(() => members.delete(id));
    members.set(id, member);
    return { id, scopes: SCOPES.filter((scope) => member.may(scope)) };
  };
}

/** For the other hub's peers. */
export function receiveGuests(trunk: Trunk, hub: GroupHost, presence: Presence): void {
  const guests = new Map<string, AppsOfPeer>();
  const appsOf = (args: unknown): AppsOfPeer => {
    const { id, scopes } = guest(Object(args).guest);
    const known = guests.get(id);
    if (known) return known;
    const whenGone: Visitor['whenGone'] = (task) => {
      if (!presence.watch({ peer: id }, task))
        throw new MuxlineError('CANCELED', 'The peer has left');
    };
    const visitor: Visitor = {
      get connected() {
        return trunk.connected;
      },
      notify: (text) => sendEvent(trunk, eventText(FOR_GUEST, { id, text })),
      may: (scope) => scopes.includes(scope),
      whenGone,
    };
    const apps = new AppsOfPeer(visitor, hub.supervisor, undefined, hub.slowConsumerMs);
    guests.set(id, apps);
    whenGone(() => guests.delete(id));
    return apps;
  };
  const operations = Object.entries(ABOUT_APPS).map(([name, [, run]]) => [
    name,
    [undefined, (call: Invocation<unknown, Trunk>) => run({ ...call, service: appsOf(call.args) })],
  ]);
  serveOperations(trunk, undefined, Object.fromEntries(operations));
  answer(trunk.dispatcher, OUTPUT, (conversation, { meta, signal }) =>
    appsOf(meta).sendOutput(conversation, meta, signal),
  );
}
