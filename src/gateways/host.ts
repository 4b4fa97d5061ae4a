import type { HubContext } from '../service/member.js';
import type { BusAtHub } from '../services/bus/hub-side.js';
import type { Directory } from '../services/control/directory.js';
import type { Log } from '../transport/node/log.js';

/** What a gateway needs of its hub. */
export interface GatewayHost
  extends Pick<HubContext, 'routing' | 'hubs' | 'platform' | 'slowConsumerMs'> {
  readonly directory: Directory;
  readonly bus: BusAtHub;
  readonly log: Log;
  /** Why the hub is not well, though it serves. */
  trouble(): string | undefined;
}
