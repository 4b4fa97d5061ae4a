import type { AppSpec } from '../services/apps/node/spec.js';
import type { HubOptions } from './options.js';

export interface Resolved {
  /** With the config's settings among them. */
  options: HubOptions;
  specs: AppSpec[];
  warnings: string[];
}

/** An option that is given wins over the config's. One that is undefined is not given. */
export async function resolveOptions(given: HubOptions): Promise<Resolved> {
  const { config, apps, maxApps, logDirectory, publicHost, services } = given;
  const { settings, specs, warnings } =
    config === undefined && apps === undefined
      ? { settings: {}, specs: [], warnings: [] }
      : await (await import('./config/load.js')).load(
          config ?? {},
          { apps, maxApps, logDirectory, publicHost },
          services,
        );
  const defined = Object.entries(given).filter(([, value]) => value !== undefined);
  return { options: { ...settings, ...Object.fromEntries(defined) }, specs, warnings };
}
