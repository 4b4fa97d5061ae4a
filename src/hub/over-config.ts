import type { HubOptions } from './options.js';

/** An option that is given wins over the config's. One that is undefined is not given. */
export function overConfig(settings: HubOptions, options: HubOptions): HubOptions {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return { ...settings, ...Object.fromEntries(given) };
}
