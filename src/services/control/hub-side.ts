import { invalidArgument } from '../../base/errors.js';
import { MAX_PAYLOAD_META_BYTES } from '../../base/limits.js';
import { VERSION } from '../../base/version.js';
import { checkBroadcastSize, oneMessage, topicOf } from '../../service/channels.js';
import { defineService } from '../../service/define.js';
import { checkDepth, parseJson } from '../../service/fields.js';
import { checkPeerName } from '../../service/identity.js';
import type { HubCore } from '../../service/member.js';
import { type Invocation, type Operations, serveOperations } from '../../service/operations.js';
import { sizeOf } from '../../service/records.js';
import { Monitor } from './activity.js';
import * as messages from './messages.js';

export const controlAtHub = defineService({
  name: 'muxline/control',
  scopes: ['control:watch', 'control:send', 'control:receive', 'control:log'],
  hub(hub) {
    const { core } = hub;
    const monitor = new Monitor(core.platform.clock, () =>
      core.listener.reception.sessions.totals(),
    );
    const operations: Operations<HubCore> = {
      ...OPERATIONS,
      [messages.ACTIVITY]: [
        'control:watch',
        ({ member, args }) => monitor.sample(member, messages.activityFilter(args).match),
      ],
    };
    hub.onMember((member) => {
      if (member.identity.name !== '') core.directory.name(member.identity);
      member.whenGone(() => core.directory.leave(member.identity));
      monitor.add(member);
      serveOperations(member, core, operations);
    });
  },
});

const OPERATIONS: Operations<HubCore> = {
  [messages.PEERS]: [
    'control:watch',
    async ({ service }) => {
      await service.routing.caughtUp();
      return service.directory.list();
    },
  ],
  [messages.HUBS]: ['control:watch', ({ service }) => hubsOf(service)],
  [messages.RENAME]: [
    undefined,
    ({ service, member, args }) => {
      member.rename(checkPeerName(Object(args).name));
      service.directory.name(member.identity);
    },
  ],
  [messages.SEND]: [
    'control:send',
    (call) => {
      const { type } = messages.send(call.args);
      return passOn(call, type === undefined ? topicOf('command') : topicOf('message', type));
    },
  ],
  [messages.REPLY]: [
    'control:receive',
    (call) => {
      if (messages.send(call.args).to?.peer === undefined)
        throw invalidArgument('A reply goes to one peer');
      return passOn(call, topicOf('reply'));
    },
  ],
};

async function passOn(
  { service, member, args, bytes }: Invocation<HubCore>,
  topic: string,
): Promise<{ reached: number }> {
  const { ops } = service.platform;
  const { to, meta } = messages.send(args);
  checkBroadcastSize(bytes.length);
  if (meta !== undefined) parseJson(checkDepth(meta), 'A meta');
  if (sizeOf(ops, meta ?? '') > MAX_PAYLOAD_META_BYTES) throw invalidArgument('A meta is too long');
  const { identity } = member;
  const published = service.routing.publish(
    oneMessage(ops, topic, identity, bytes, { meta, to: service.hubs.qualified(to, identity) }),
  );
  await published.held;
  return { reached: published.reached };
}

async function hubsOf({ routing, hubs, directory }: HubCore): Promise<messages.HubInfo[]> {
  await routing.caughtUp();
  const counts = new Map<string, number>();
  for (const { hub } of directory.list()) counts.set(hub, (counts.get(hub) ?? 0) + 1);
  const own = { name: hubs.name, version: VERSION, connected: true, dispatcher: undefined };
  return [own, ...hubs.others.values()]
    .filter((hub) => hub !== undefined)
    .map(({ name, version, connected, dispatcher }) => ({
      name,
      version,
      own: !dispatcher,
      connected,
      peers: counts.get(name) ?? 0,
      roundTripMs: dispatcher?.stats().roundTripMs,
    }))
    .sort((a, b) => a.name.localeCompare(b.name));
}
