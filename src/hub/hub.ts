import { invalidArgument } from '../base/errors.js';
import type { AnyService } from '../service/define.js';
import type { NamedToken } from '../transport/node/admission.js';
import type { LoadedConfig } from './config/types.js';
import type { Hub, HubOptions } from './options.js';

/** Starts a hub: one port, on which peers reach every service. */
export async function createHub(options: HubOptions = {}): Promise<Hub> {
  if (options.server && (options.path ?? '/') === '/') {
    throw invalidArgument(
      'Give the hub a path on that server, such as /muxline, or let it have its own HTTP server',
    );
  }
  const { config, apps, maxApps, logDirectory, publicHost, services } = options;
  const { settings, specs, warnings } =
    config === undefined && apps === undefined
      ? { settings: {}, specs: [], warnings: [] }
      : await (await import('./config/load.js')).load(
          config ?? {},
          { apps, maxApps, logDirectory, publicHost },
          services,
        );
  // An option that is given wins over the config's. One that is undefined is not given.
  const defined = Object.entries(options).filter(([, value]) => value !== undefined);
  const all: HubOptions = { ...settings, ...Object.fromEntries(defined) };
  // Loaded now, so that a program without a hub starts sooner and has a smaller heap.
  return (await import('./start.js')).startHub(all, specs, warnings);
}

/** Reads and checks a config, as `createHub` does, and runs nothing. */
export async function loadConfig(path: string): Promise<LoadedConfig> {
  return (await import('./config/load.js')).load(path);
}

/** Reads a file for the option `tokens`. A scope that no service has, of ours or of `services`, is refused. */
export async function readTokens(
  path: string,
  services?: readonly AnyService[],
): Promise<NamedToken[]> {
  return (await import('./config/tokens.js')).readTokens(path, services);
}
