import { invalidArgument } from '../base/errors.js';
import type { HashedToken, NamedToken } from '../transport/node/grants.js';
import type { TokensOptions } from './config/tokens.js';
import type { LoadedConfig } from './config/types.js';
import type { Hub, HubOptions } from './options.js';

/** Starts a hub: one port, on which peers reach every service. */
export async function createHub(options: HubOptions = {}): Promise<Hub> {
  if (options.server && (options.path ?? '/') === '/') {
    throw invalidArgument(
      'Give the hub a path on that server, such as /muxline, or let it have its own HTTP server',
    );
  }
  // Loaded now, so that a program without a hub starts sooner and has a smaller heap.
  return (await import('./start.js')).startHub(options);
}

/** Reads and checks a config, as `createHub` does, and runs nothing. */
export async function loadConfig(path: string): Promise<LoadedConfig> {
  return (await import('./config/load.js')).load(path);
}

/** Reads a file for the option `tokens`. A scope that no service has, of ours or of `services`, is refused. */
export async function readTokens(
  path: string,
  options?: TokensOptions,
): Promise<(NamedToken | HashedToken)[]> {
  return (await import('./config/tokens.js')).readTokens(path, options);
}
