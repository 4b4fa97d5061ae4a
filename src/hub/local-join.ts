import type { AsyncResource } from 'node:async_hooks';
import type { Clock } from '../base/clock.js';
import { joinWith, type PeerOptions } from '../peer/join.js';
import { nodePeer } from '../peer/node/join.js';
import type { Peer } from '../peer/node/types.js';
import { BaseCarrier } from '../session/carrier.js';
import type { SessionOptions } from '../session/settings.js';
import { nodeClient } from '../transport/node/connect.js';
import type { Reception } from '../transport/node/reception.js';

/** What `hub.join` takes. */
export interface LocalJoinOptions extends SessionOptions, PeerOptions {}

/** @internal A peer in the hub's own process. It needs no socket and no token, and has every scope. */
export function joinLocally(
  reception: Reception,
  context: AsyncResource,
  options: LocalJoinOptions,
): Promise<Peer> {
  const client: typeof nodeClient = {
    ...nodeClient,
    route: () => 'the hub in this process',
    dial: (_url, _options, _signal, opened) => {
      // As a socket's would, bytes arrive in the hub's async context, and not in that of whoever wrote first.
      const afterIo: Clock['afterIo'] = (task) =>
        context.runInAsyncScope(() => nodeClient.runtime.clock.afterIo(task));
      const [near, far] = MemoryCarrier.pair({ afterIo });
      void reception.receiveTrusted(far);
      return opened(near);
    },
  };
  return joinWith(client, nodePeer, 'localhost', { framing: 'length', ...options, resume: false });
}

/** One end of a connection within a process. Its bytes arrive in a later turn, as a socket's would. */
class MemoryCarrier extends BaseCarrier {
  readonly releasesBytes = false;
  #other!: MemoryCarrier;

  private constructor(private readonly clock: Pick<Clock, 'afterIo'>) {
    super();
  }

  static pair(clock: Pick<Clock, 'afterIo'>): [MemoryCarrier, MemoryCarrier] {
    const [near, far] = [new MemoryCarrier(clock), new MemoryCarrier(clock)];
    near.#other = far;
    far.#other = near;
    return [near, far];
  }

  write(bytes: Uint8Array, written: () => void): undefined {
    this.clock.afterIo(() => {
      this.#other.received(bytes);
      written();
    });
  }

  end(): void {
    this.clock.afterIo(() => {
      this.#other.closed();
      this.closed();
    });
  }

  destroy(): void {
    this.end();
  }
}
