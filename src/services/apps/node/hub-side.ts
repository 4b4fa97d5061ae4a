import { answer } from '../../../service/conversation.js';
import { type Located, relayCall, relayStream } from '../../../service/hubs.js';
import type { HubContext, Member } from '../../../service/member.js';
import { type Operations, serveOperations } from '../../../service/operations.js';
import { OUTPUT } from '../messages.js';
import { AppsOfPeer } from './apps-of-peer.js';
import { ABOUT_APPS, FROM_AN_APP } from './operations.js';
import type { Supervised, Supervisor } from './supervisor.js';

interface Service {
  apps: AppsOfPeer;
  hub: HubContext;
}

/** `own` is the app that this peer is part of. */
export function serveApps(
  member: Member,
  hub: HubContext,
  supervisor: Supervisor,
  own: Supervised | undefined,
): void {
  if (own) {
    own.launcher.members.add(member);
    member.whenGone(() => {
      own.launcher.members.delete(member);
      own.instance.sessionEnded(member);
    });
  }
  const apps = new AppsOfPeer(member, supervisor, own, hub.slowConsumerMs);
  serveOperations(member, { apps, hub }, ON_ANY_HUB);
  serveOperations(member, apps, FROM_AN_APP);
  answer(member.dispatcher, OUTPUT, (conversation, { meta, signal }) => {
    member.demand('apps:watch');
    const { hub: other, args } = locate(hub, member, meta);
    return other
      ? relayStream(other, OUTPUT, args, conversation, signal)
      : apps.sendOutput(conversation, args, signal);
  });
}

const ON_ANY_HUB: Operations<Service> = Object.fromEntries(
  Object.entries(ABOUT_APPS).map(([name, [scope, run]]) => [
    name,
    [
      scope,
      (call) => {
        const { hub: other, args } = locate(call.service.hub, call.member, call.args);
        if (other) return relayCall(other, name, args, call);
        return run({ ...call, service: call.service.apps, args });
      },
    ],
  ]),
);

function locate({ hubs }: HubContext, member: Member, given: unknown): Located {
  const { hub, args } = hubs.locate(given, 'name');
  // `HUB/` stands for all of that hub's.
  const name = args.hub && args.name === '' ? undefined : args.name;
  const starter = (hub && member.identity.app) ?? args.starter;
  return { hub, args: { ...args, name, starter, guest: hub?.guestFor(member) } };
}
