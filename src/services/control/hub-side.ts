import { invalidArgument } from '../../base/errors.js';
import { MAX_PAYLOAD_META_BYTES } from '../../base/limits.js';
import { checkBroadcastSize, oneMessage, topicOf } from '../../service/channels.js';
import type { Directory } from '../../service/directory.js';
import { checkDepth, parseJson } from '../../service/fields.js';
import { checkPeerName, qualified } from '../../service/identity.js';
import type { HubContext, Member } from '../../service/member.js';
import { type Invocation, type Operations, serveOperations } from '../../service/operations.js';
import { sizeOf } from '../../service/records.js';
import type { Monitor } from './activity.js';
import * as messages from './messages.js';

type Context = HubContext & {
  readonly directory: Directory;
  readonly monitor: Monitor;
  readonly version: string;
};

export function serveControl(member: Member, hub: Context): void {
  if (member.identity.name !== '') hub.directory.name(member.identity);
  member.whenGone(() => hub.directory.leave(member.identity));
  hub.monitor.add(member);
  serveOperations(member, hub, OPERATIONS);
}

const OPERATIONS: Operations<Context> = {
  [messages.PEERS]: [
    'control:watch',
    async ({ service }) => {
      await service.routing.caughtUp();
      return service.directory.list();
    },
  ],
  [messages.HUBS]: ['control:watch', ({ service }) => hubsOf(service)],
  [messages.ACTIVITY]: [
    'control:watch',
    ({ service, args }) => service.monitor.sample(messages.activityFilter(args).match),
  ],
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
  { service, member, args, bytes }: Invocation<Context>,
  topic: string,
): Promise<{ reached: number }> {
  const { ops } = service.platform;
  const { to, meta } = messages.send(args);
  checkBroadcastSize(bytes.length);
  if (meta !== undefined) parseJson(checkDepth(meta), 'A meta');
  if (sizeOf(ops, meta ?? '') > MAX_PAYLOAD_META_BYTES) throw invalidArgument('A meta is too long');
  const { identity } = member;
  const published = service.routing.publish(
    oneMessage(ops, topic, identity, bytes, { meta, to: qualified(to, identity) }),
  );
  await published.held;
  return { reached: published.reached };
}

async function hubsOf({ routing, hubs, directory, version }: Context): Promise<messages.HubInfo[]> {
  await routing.caughtUp();
  const { name } = hubs;
  const peers = directory.list().filter(({ hub }) => hub === name).length;
  return [
    { name, version, own: true, connected: true, peers, roundTripMs: undefined },
    ...[...hubs.others.values()].flatMap((hub) => hub?.info() ?? []),
  ].sort((a, b) => a.name.localeCompare(b.name));
}
