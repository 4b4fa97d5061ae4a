import { joinWith } from '../peer/join.js';
import { nodePeer } from '../peer/node/platform.js';
import type { Peer } from '../peer/node/types.js';
import type { SessionOptions } from '../session/settings.js';
import { MemoryCarrier } from '../transport/memory-carrier.js';
import { nodeClient } from '../transport/node/connect.js';
import type { Reception } from '../transport/node/reception.js';

/** What `hub.join` takes. */
export interface LocalJoinOptions extends SessionOptions {
  /** How others know this peer. */
  name?: string;
}

/** @internal A peer in the hub's own process. It needs no socket and no token, and has every scope. */
export function joinLocally(reception: Reception, options: LocalJoinOptions): Promise<Peer> {
  const client: typeof nodeClient = {
    ...nodeClient,
    route: () => 'the hub in this process',
    dial: (_url, _options, _signal, opened) => {
      const [near, far] = MemoryCarrier.pair(nodeClient.runtime.clock);
      void reception.receiveTrusted(far);
      return opened(near);
    },
  };
  return joinWith(client, nodePeer, 'localhost', { framing: 'length', ...options, resume: false });
}
