import { nodePlatform } from '../../dispatcher/node/platform.js';
import { webSocketUrl } from '../address.js';
import { type Address, type ClientOptions, type ClientPlatform, connectWith } from '../client.js';
import { type DialOptions, dial, routeTo } from './dial.js';
import { StreamDispatcher } from './stream-dispatcher.js';

/** What `connect` takes. */
export interface ConnectOptions extends ClientOptions, DialOptions {}

/** @internal */
export const nodeClient: ClientPlatform<StreamDispatcher, ConnectOptions> = {
  runtime: nodePlatform,
  resolve: webSocketUrl,
  route: routeTo,
  dial,
  make: (session) => new StreamDispatcher(session),
};

/** Connects to a server. Handlers set straight after it resolves miss no message. */
export function connect(url: Address, options: ConnectOptions = {}): Promise<StreamDispatcher> {
  return connectWith(nodeClient, url, options);
}
