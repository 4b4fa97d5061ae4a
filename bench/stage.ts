// The processes of a messaging benchmark, which all end with it.
import type { BrokerName } from './brokers.js';
import type { MessengerApi } from './messenger.js';
import { type NatsServer, startNats } from './rig/nats.js';
import { Child } from './rpc.js';
import type { Figures } from './table.js';

/** Processes that share two cores take this long to be fully compiled. */
export const COMPILING_MS = 6000;

export type Messenger = Child<MessengerApi>;

/** A `group` is two hubs over NATS. */
export type Setting = BrokerName | 'group';

export interface Stage {
  /** What clients speak. */
  broker: BrokerName;
  /** Where the sending side connects, and where the receiving side does. They differ in a group. */
  port: number;
  farPort: number;
  /** The processes of Muxline's hubs. */
  hub: Messenger;
  farHub: Messenger;
  nats: NatsServer | undefined;
  start(): Messenger;
}

export async function withStage(
  setting: Setting,
  work: (stage: Stage) => Promise<Figures>,
): Promise<Figures> {
  const children: Messenger[] = [];
  const start = (): Messenger => {
    children.push(new Child(new URL('messenger.js', import.meta.url)));
    return children.at(-1) as Messenger;
  };
  const nats = setting === 'muxline' ? undefined : await startNats();
  try {
    const hub = start();
    const farHub = setting === 'group' ? start() : hub;
    const group = (name: string): { name?: string; nats?: string } =>
      nats ? { name, nats: nats.url } : {};
    const port =
      setting === 'nats' ? (nats?.port as number) : await hub.call('serve', group('near'));
    const farPort = setting === 'group' ? await farHub.call('serve', group('far')) : port;
    const broker = setting === 'nats' ? 'nats' : 'muxline';
    return await work({ broker, port, farPort, hub, farHub, nats, start });
  } finally {
    await Promise.all([...children.map((child) => child.stop()), nats?.close()]);
  }
}

export function cpuUs({ usage }: { usage: NodeJS.ResourceUsage }): number {
  return usage.userCPUTime + usage.systemCPUTime;
}
