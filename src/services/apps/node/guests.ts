// A peer that uses another hub's apps is a guest there: it has handles, hears events and links apps
// to itself as that hub's own peers do, through the trunk.

import { MuxlineError } from '../../../base/errors.js';
import { answer } from '../../../service/conversation.js';
import { fieldsOf, isText, listOf, optional } from '../../../service/fields.js';
import { checkConfines, type OtherHub } from '../../../service/hubs.js';
import type { HubCore, Member, Visitor } from '../../../service/member.js';
import {
  eventText,
  type Invocation,
  sendEvent,
  serveOperations,
} from '../../../service/operations.js';
import { reaches } from '../../../transport/node/grants.js';
import { LOST, OUTPUT } from '../messages.js';
import { AppsOfPeer } from './apps-of-peer.js';
import { ABOUT_APPS } from './operations.js';
import type { Supervisor } from './supervisor.js';

const FOR_GUEST = 'hubs/guest';

const guest = fieldsOf<{ id: string; scopes: string[]; apps?: readonly string[] }>('a guest', {
  id: isText,
  scopes: listOf(isText),
  apps: optional(listOf(isText)),
});
const guestEvent = fieldsOf<{ id: string; text: string }>("a guest's event", {
  id: isText,
  text: isText,
});

/** For this hub's peers. Returns the function that gives the field `guest` of their calls. */
export function sendGuests(
  trunk: OtherHub,
  scopes: readonly string[],
): (member: Member) => ReturnType<typeof guest> {
  const members = new Map<string, Member>();
  trunk.dispatcher.calls.events.set(FOR_GUEST, (value) => {
    const { id, text } = guestEvent(value);
    members.get(id)?.notify(text);
  });
  trunk.whenLost(({ code, message }) => {
    const text = eventText(LOST, { hub: trunk.name, code, message });
    for (const member of members.values()) member.notify(text);
    members.clear();
  });
  return (member) => {
    const { id } = member.identity;
    const { apps } = member.grant;
    if (apps) checkConfines(trunk);
    if (!members.has(id)) member.whenGone(() => members.delete(id));
    members.set(id, member);
    return { id, scopes: scopes.filter((scope) => member.may(scope)), apps };
  };
}

/** For the other hub's peers. */
export function receiveGuests(trunk: OtherHub, hub: HubCore, supervisor: Supervisor): void {
  const guests = new Map<string, AppsOfPeer>();
  const appsOf = (args: unknown): AppsOfPeer => {
    const { id, scopes, ...lists } = guest(Object(args).guest);
    const known = guests.get(id);
    if (known) return known;
    const whenGone: Visitor['whenGone'] = (task) => {
      if (!hub.routing.presence.watch({ peer: id }, task))
        throw new MuxlineError('CANCELED', 'The peer has left');
    };
    const visitor: Visitor = {
      get connected() {
        return trunk.connected;
      },
      notify: (text) => sendEvent(trunk.dispatcher, eventText(FOR_GUEST, { id, text })),
      may: (scope) => scopes.includes(scope),
      sees: (app) => reaches(lists, 'apps', app),
      whenGone,
    };
    const apps = new AppsOfPeer(visitor, supervisor, undefined, hub.slowConsumerMs);
    guests.set(id, apps);
    whenGone(() => guests.delete(id));
    return apps;
  };
  const operations = Object.entries(ABOUT_APPS).map(([name, [, run]]) => [
    name,
    [
      undefined,
      (call: Invocation<unknown, OtherHub>) => run({ ...call, service: appsOf(call.args) }),
    ],
  ]);
  serveOperations(trunk, undefined, Object.fromEntries(operations));
  answer(trunk.dispatcher, OUTPUT, (conversation, { meta, signal }) =>
    appsOf(meta).sendOutput(conversation, meta, signal),
  );
}
