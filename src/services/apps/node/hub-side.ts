import { inRange, MAX_APPS_RANGE } from '../../../base/limits.js';
import { type AnyService, defineService } from '../../../service/define.js';
import { isCount } from '../../../service/fields.js';
import { type Located, type OtherHub, relayCall, relayStream } from '../../../service/hubs.js';
import { checkPeerName } from '../../../service/identity.js';
import type { Member } from '../../../service/member.js';
import { type Operations, serveOperations } from '../../../service/operations.js';
import { answerInTurns } from '../../../service/paced-conversation.js';
import { demand } from '../../../transport/node/grants.js';
import { OUTPUT } from '../messages.js';
import { AppHost, type HostOptions } from './app-host.js';
import { AppsOfPeer } from './apps-of-peer.js';
import { receiveGuests, sendGuests } from './guests.js';
import { ABOUT_APPS, FROM_AN_APP } from './operations.js';
import type { AppSpec } from './spec.js';
import { type Supervised, Supervisor } from './supervisor.js';

interface Service {
  apps: AppsOfPeer;
  locate(member: Member, given: unknown): Located;
}

export const APPS = 'muxline/apps';

export function appsAtHub(
  options: HostOptions & { maxApps?: number | 'inf' },
  specs: AppSpec[],
): AnyService {
  return defineService({
    name: APPS,
    scopes: ['apps:watch', 'apps:control', 'apps:attach'],
    hub(hub) {
      const { core } = hub;
      const { maxApps } = options;
      const most =
        maxApps === 'inf' || maxApps === Infinity
          ? Infinity
          : inRange('maxApps', maxApps, MAX_APPS_RANGE);
      const host = new AppHost(hub.name, core.listener, options);
      const supervisor = new Supervisor(specs, most, host, core.routing);
      const byIdentity = new WeakMap<object, [Supervised, ((member: Member) => void)?]>();
      const guestsAt = new WeakMap<OtherHub, (member: Member) => unknown>();
      core.appOf = (client, name) => {
        const id = host.appIdOf(client.grant);
        const { attach } = Object(client.meta);
        if (id === undefined && !attach) return undefined;
        if (id === undefined) demand(client.grant, 'apps:attach', name);
        const found: ReturnType<typeof byIdentity.get> =
          id === undefined
            ? supervisor.attach(
                checkPeerName(name),
                isCount(attach.pid) ? attach.pid : undefined,
                !client.may('apps:control', name),
              )
            : [supervisor.byId(id)];
        const { instance } = found[0];
        const app = { name: instance.spec.name, id: instance.id, hub: hub.name };
        byIdentity.set(app, found);
        return app;
      };
      const locate: Service['locate'] = (member, given) => {
        const { hub: other, args } = core.hubs.locate(given, 'name');
        // `HUB/` stands for all of that hub's.
        const name = args.hub && args.name === '' ? undefined : args.name;
        const starter = (other && member.identity.app) ?? args.starter;
        const guest = other && guestsAt.get(other)?.(member);
        return { hub: other, args: { ...args, name, starter, guest } };
      };
      const appOf = ({ identity: { app } }: Member) => (app && byIdentity.get(app)) ?? [];
      hub.onMember((member) => {
        const [own, begin] = appOf(member);
        if (!own) return;
        own.launcher.members.add(member);
        member.whenGone(() => {
          own.launcher.members.delete(member);
          own.instance.sessionEnded(member);
        });
        begin?.(member);
      });
      hub.onFirstUse((member) => {
        const apps = new AppsOfPeer(member, supervisor, appOf(member)[0], core.slowConsumerMs);
        serveApps(member, { apps, locate });
      });
      hub.onLink((link) => {
        guestsAt.set(link, sendGuests(link, core.scopes));
        receiveGuests(link, core, supervisor);
      });
      hub.onWindUp((timeoutMs) =>
        supervisor.running().length > 0 ? supervisor.close(timeoutMs) : void supervisor.close(0),
      );
      return supervisor;
    },
  });
}

function serveApps(member: Member, service: Service): void {
  const { apps, locate } = service;
  serveOperations(member, service, ON_ANY_HUB);
  serveOperations(member, apps, FROM_AN_APP);
  answerInTurns(member, OUTPUT, (conversation, { meta, signal }) => {
    member.demand('apps:watch');
    const { hub: other, args } = locate(member, meta);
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
        const { hub: other, args } = call.service.locate(call.member, call.args);
        if (other) return relayCall(other, name, args, call);
        return run({ ...call, service: call.service.apps, args });
      },
    ],
  ]),
);
