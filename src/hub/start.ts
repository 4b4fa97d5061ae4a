// Puts a hub together: its services, its gateways, and its part in a group.
import { AsyncResource } from 'node:async_hooks';
import { describe, invalidArgument } from '../base/errors.js';
import type { BaseReader } from '../data/base-reader.js';
import { APPS } from '../services/apps/node/hub-side.js';
import type { Supervisor } from '../services/apps/node/supervisor.js';
import { type BusAtHub, busAtHub } from '../services/bus/node/hub-side.js';
import { isLoopback } from '../transport/address.js';
import { Core } from './core.js';
import { joinLocally } from './local-join.js';
import type { Hub, HubOptions } from './options.js';
import { Reloader } from './reload.js';
import { resolveOptions } from './resolve.js';
import { Routes } from './routes.js';
import { builtInServices } from './services.js';

export async function startHub(given: HubOptions): Promise<Hub> {
  const { options, specs, warnings } = await resolveOptions(given);
  const { host, name, nats, missionControl } = options;
  const group =
    nats === undefined ? undefined : new (await import('../cluster/group.js')).Group(name, nats);
  const warn = (reason: string): void => log.write('warn', 'config', { reason });
  const builtIn = builtInServices(
    options,
    specs,
    () => readerOf(options, warn),
    () => reloader.reload(),
  );
  const core: Core = new Core(options, builtIn, group?.routing);
  const { listener, mounted } = core;
  const { log } = listener;
  const reloader: Reloader = new Reloader(given, core);
  if (host !== undefined && !isLoopback(host) && !listener.admission.guarded) {
    throw invalidArgument(
      `A hub on ${host} would be open to anyone. Give it a token, or bind it to loopback`,
    );
  }
  for (const reason of warnings) warn(reason);
  const context = new AsyncResource('MuxlineHub');
  let gateway: { port: number; close(): void } | undefined;
  let closing: Promise<void> | undefined;
  const closeTheRest = (): Promise<void> => {
    gateway?.close();
    closing ??= core.close(listener.reception.settings.closeTimeoutMs).then(() => group?.close());
    return closing;
  };
  try {
    await core.mount();
    const bus = mounted.get<BusAtHub>(busAtHub);
    const forGateways = Object.assign(core, { bus });
    const routes = new Routes(listener, forGateways, options);
    listener.beforeClosing = async (timeoutMs) => {
      await core.drain(timeoutMs);
      await routes.close();
      // The last replies leave at the end of this tick.
      await new Promise<void>(core.platform.clock.afterIo);
    };
    await group?.open(core, (other) => core.link(other));
    if (missionControl) {
      const { openMissionControl } = await import('../gateways/mission-control/gateway.js');
      gateway = await openMissionControl(
        forGateways,
        missionControl === true ? {} : missionControl,
      );
    }
    const supervisor = mounted.get<Supervisor>({ name: APPS });
    const server = await listener.open();
    const { close } = server;
    await supervisor.autostart();
    return Object.assign(server, {
      bus,
      missionControlPort: gateway?.port,
      service: (service) => mounted.get(service),
      killApps: () => supervisor.kill(),
      reload: () => reloader.reload(),
      join: async (own = {}) => joinLocally(listener.reception, context, own),
      close: (closeOptions) => close(closeOptions).then(closeTheRest),
    } satisfies Partial<Hub>);
  } catch (error) {
    listener.unroute();
    await closeTheRest();
    throw error;
  }
}

async function readerOf(
  { reader, dataRoot, dynamicRoot }: HubOptions,
  warn: (warning: string) => void,
): Promise<BaseReader | undefined> {
  if (typeof reader === 'string') {
    const { openReader } = await import('../data/open-reader.js');
    const opened = await openReader(reader, { dataRoot, dynamicRoot, warn });
    // Not awaited, since a large project takes long to list.
    opened.get('ids', undefined, { explain: true }).catch((error) => warn(describe(error)));
    return opened;
  }
  if (dataRoot !== undefined || dynamicRoot !== undefined) {
    throw invalidArgument(
      'A data root or dynamic root needs a reader that is given by path or name',
    );
  }
  if (reader !== undefined && typeof reader?.initialize !== 'function')
    throw invalidArgument('reader must be a path, a name or a BaseReader');
  await reader?.initialize();
  return reader;
}
