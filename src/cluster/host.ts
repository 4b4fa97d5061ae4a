import type { GatewayHost } from '../gateways/host.js';
import type { HubContext } from '../service/member.js';
import type { Supervisor } from '../services/apps/node/supervisor.js';
import type { ItemSource } from '../services/data/node/hub-side.js';
import type { FileStore } from '../services/files/node/hub-side.js';

/** What a group needs of its hub. */
export interface GroupHost extends HubContext, Omit<GatewayHost, keyof HubContext> {
  readonly version: string;
  readonly files: FileStore;
  readonly reader: ItemSource | undefined;
  readonly supervisor: Supervisor;
}
