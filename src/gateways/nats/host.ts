import type { Supervisor } from '../../services/apps/node/supervisor.js';
import type { ItemSource } from '../../services/data/node/hub-side.js';
import type { FileStore } from '../../services/files/node/hub-side.js';
import type { HubContext } from '../../services/member.js';
import type { GatewayHost } from '../host.js';

/** What a group needs of its hub. */
export interface GroupHost extends HubContext, Omit<GatewayHost, keyof HubContext> {
  readonly version: string;
  readonly files: FileStore;
  readonly reader: ItemSource | undefined;
  readonly supervisor: Supervisor;
}
