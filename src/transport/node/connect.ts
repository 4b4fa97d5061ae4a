import { nodePlatform } from '../../dispatcher/node/platform.js';
import { type ClientOptions, connectWith } from '../client.js';
import { type DialOptions, dial } from './dial.js';
import { StreamDispatcher } from './stream-dispatcher.js';

export interface ConnectOptions extends ClientOptions, DialOptions {}

/** Connects to a server. Handlers set straight after it resolves miss no message. */
export function connect(
  url: string | URL,
  options: ConnectOptions = {},
): Promise<StreamDispatcher> {
  return connectWith(
    nodePlatform,
    (target, signal, opened) => dial(target, options, signal, opened),
    (session) => new StreamDispatcher(session),
    url,
    options,
  );
}
