import { invalidArgument } from '../base/errors.js';
import { inRange, PART_EXPIRY_RANGE } from '../base/limits.js';
import { type BaseReader } from '../data/base-reader.js';
import { type Peer } from '../peer/node/types.js';
import { type AppSpec } from '../services/apps/node/spec.js';
import { type HubBus } from '../services/bus/hub-side.js';
import { Root } from '../services/files/node/root.js';
import { isLoopback } from '../transport/address.js';
import { type ListenOptions, type Server } from '../transport/node/listen.js';
import { type LocalJoinOptions } from './local-join.js';
import { type HubOptions } from './options.js';

/** A running hub. */
export interface Hub extends Server {
  /** The bus, without a peer. */
  readonly bus: HubBus;
  /** Undefined unless that gateway is open. */
  readonly missionControlPort: number | undefined;
  /** A peer in this process, with no socket and every scope. It ends with the hub. */
  join(options?: LocalJoinOptions): Promise<Peer>;
  /** @internal */
  killApps(): void;
}

/** Starts a hub: one port, on which peers reach every service. */
export async function createHub(options: HubOptions = {}): Promise<Hub> {
  if ((options as ListenOptions).server)
    throw invalidArgument(
      'A hub has its own HTTP server. Give it a port, and put a proxy in front',
    );
  const { config, apps, maxApps, logDirectory, publicHost } = options;
  if (config === undefined && apps === undefined) return startHub(options, [], []);
  const { loadConfig } = await import('./config/load.js');
  const { settings, specs, warnings } = await loadConfig(config ?? {}, {
    apps,
    maxApps,
    logDirectory,
    publicHost,
  });
  return startHub(overConfig(settings, options), specs, warnings);
}

/** @internal For options whose config has been read. */
export async function startHub(
  options: HubOptions,
  specs: AppSpec[],
  warnings: string[],
): Promise<Hub> {
  // Loaded now, so that a program without a hub starts sooner and has a smaller heap.
  const { Services } = await import('./services.js');
  const group =
    options.nats === undefined
      ? undefined
      : new (await import('../cluster/group.js')).Group(options.name, options.nats);
  const services = new Services(options, specs, group?.routing);
  const { listener } = services;
  const { host, files, missionControl } = options;
  if (host !== undefined && !isLoopback(host) && !listener.admission.guarded) {
    throw invalidArgument(
      `A hub on ${host} would be open to anyone. Give it a token, or bind it to loopback`,
    );
  }
  for (const reason of warnings) listener.log.write('warn', 'config', { reason });
  if (files !== undefined) services.files.root = await Root.open(files);
  services.reader = await readerOf(options, (reason) =>
    listener.log.write('warn', 'config', { reason }),
  );
  await services.bus.open();
  let stopExpiry: (() => Promise<void>) | undefined;
  let gateway: { port: number; close(): void } | undefined;
  const closeTheRest = async (): Promise<void> => {
    gateway?.close();
    await stopExpiry?.();
    await group?.close();
  };
  const open = async (): Promise<Server> => {
    const { root } = services.files;
    if (root && options.expirePartsMs !== undefined) {
      const afterMs = inRange('expirePartsMs', options.expirePartsMs, PART_EXPIRY_RANGE);
      stopExpiry = (await import('../services/files/node/listing.js')).expireParts(root, afterMs);
    }
    await group?.open(services);
    if (missionControl) {
      const { openMissionControl } = await import('../gateways/mission-control/gateway.js');
      gateway = await openMissionControl(services, missionControl === true ? {} : missionControl);
    }
    return listener.open();
  };
  const { url, port, close } = await open().catch(async (error) => {
    await closeTheRest();
    throw error;
  });
  return {
    url,
    port,
    bus: services.bus,
    killApps: () => services.killApps(),
    missionControlPort: gateway?.port,
    join: async (own = {}) =>
      (await import('./local-join.js')).joinLocally(listener.reception, own),
    close: async (closeOptions) => {
      await close(closeOptions);
      await closeTheRest();
    },
  };
}

async function readerOf(
  { reader, dataRoot, dynamicRoot }: HubOptions,
  warn: (warning: string) => void,
): Promise<BaseReader | undefined> {
  if (typeof reader === 'string') {
    return (await import('../data/open-reader.js')).openReader(reader, {
      dataRoot,
      dynamicRoot,
      warn,
    });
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

/** An option that is given wins over the config's. One that is undefined is not given. */
export function overConfig(settings: HubOptions, options: HubOptions): HubOptions {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return { ...settings, ...Object.fromEntries(given) };
}
