import { MuxlineError } from '../../../base/errors.js';
import { APP_RESULT_BYTES } from '../../../base/limits.js';
import type { Invocation, Operations } from '../../../service/operations.js';
import * as messages from '../messages.js';
import type { AppsOfPeer } from './apps-of-peer.js';
import type { Instance } from './instance.js';

type Call = Invocation<AppsOfPeer, unknown>;

function chosen({ service, args }: Call): Instance {
  const { id, startedMs } = messages.about(args);
  return service.byId(id, startedMs).instance;
}

/** What any peer may ask, from this hub or through another. */
export const ABOUT_APPS: Operations<AppsOfPeer, unknown> = {
  [messages.LIST]: [
    'apps:watch',
    ({ service }) =>
      service.specs.map(({ name, description, maxInstances }) => ({
        name,
        description,
        maxInstances: Number.isFinite(maxInstances) ? maxInstances : undefined,
      })),
  ],
  [messages.RUNNING]: [
    'apps:watch',
    ({ service, args }) =>
      service
        .visible('running', messages.choice(args).name)
        .map((app) => service.supervisor.statusOf(app)),
  ],
  [messages.ENDED]: [
    'apps:watch',
    ({ service, args }) =>
      service
        .visible('ended', messages.choice(args).name)
        .map((app) => service.supervisor.statusOf(app)),
  ],
  [messages.CONNECT]: ['apps:watch', ({ service, args }) => service.connect(args)],
  [messages.WATCH]: [
    'apps:watch',
    ({ service, args }) => service.watchAll(messages.choice(args).all),
  ],
  [messages.STATUS]: [
    'apps:watch',
    (call) => call.service.supervisor.statusOf({ instance: chosen(call) }),
  ],
  [messages.RESULT]: ['apps:watch', (call) => chosen(call).result],
  [messages.VALUE]: [
    'apps:watch',
    (call) => chosen(call).values.get(messages.entry(call.args).key),
  ],
  [messages.AWAIT_VALUE]: [
    'apps:watch',
    (call) => chosen(call).values.waitFor(messages.entry(call.args).key, call.signal),
  ],
  [messages.AWAIT_REMOVAL]: [
    'apps:watch',
    (call) => chosen(call).values.waitFor(messages.entry(call.args).key, call.signal, false),
  ],
  [messages.START]: ['apps:control', (call) => call.service.start(call)],
  [messages.STOP]: ['apps:control', (call) => chosen(call).stop()],
  [messages.KILL]: ['apps:control', (call) => chosen(call).kill()],
  [messages.STDIN]: [
    'apps:control',
    (call) => chosen(call).input(messages.about(call.args).end ? undefined : call.bytes),
  ],
};

/** What only an app asks, of its own hub. */
export const FROM_AN_APP: Operations<AppsOfPeer> = {
  [messages.SELF]: [
    undefined,
    ({ service }) => {
      const { id, spec, starter } = service.self;
      const graceMs = Number.isFinite(spec.stoppingTimeMs) ? spec.stoppingTimeMs : undefined;
      return {
        id,
        name: spec.name,
        starter,
        graceMs,
        url: service.supervisor.host.publicUrl,
      };
    },
  ],
  [messages.SET_RUNNING]: [undefined, ({ service }) => service.self.setRunning()],
  [messages.SET_RESULT]: [
    undefined,
    ({ service, bytes }) => {
      if (bytes.length > APP_RESULT_BYTES) {
        throw new MuxlineError('LIMIT_EXCEEDED', `A result may take ${APP_RESULT_BYTES} bytes`);
      }
      service.self.result = bytes;
    },
  ],
  [messages.SET_VALUE]: [
    undefined,
    ({ service, args }) => {
      const { key, value } = messages.entry(args);
      service.self.values.set(key, value);
    },
  ],
  [messages.HANDLE_STOP]: [
    undefined,
    ({ service, member }) => void service.self.stopHandlers.add(member),
  ],
};
