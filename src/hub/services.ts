// The services that every hub has. Each may use those before it.
import type { BaseReader } from '../data/base-reader.js';
import type { AnyService } from '../service/define.js';
import { appsAtHub } from '../services/apps/node/hub-side.js';
import type { AppSpec } from '../services/apps/node/spec.js';
import { busAtHub } from '../services/bus/node/hub-side.js';
import { controlAtHub } from '../services/control/hub-side.js';
import { dataAtHub } from '../services/data/node/hub-side.js';
import { filesAtHub } from '../services/files/node/hub-side.js';
import { pubsubAtHub } from '../services/pubsub/hub-side.js';
import { requestsAtHub } from '../services/requests/node/hub-side.js';
import { systemAtHub } from '../services/system/node/hub-side.js';
import { tunnelsAtHub } from '../services/tunnels/node/hub-side.js';
import type { HubOptions } from './options.js';

export function builtInServices(
  options: HubOptions = {},
  specs: AppSpec[] = [],
  openReader?: () => Promise<BaseReader | undefined>,
  reload?: () => Promise<void>,
): AnyService[] {
  return [
    filesAtHub(options),
    requestsAtHub,
    pubsubAtHub,
    appsAtHub(options, specs),
    controlAtHub,
    busAtHub,
    dataAtHub(openReader),
    tunnelsAtHub(options),
    systemAtHub(options, reload),
  ];
}

/** Those of a hub that has `services` too. */
export function scopesWith(services: readonly AnyService[] = []): string[] {
  return [...builtInServices(), ...services].flatMap((service) => service?.scopes ?? []);
}

/** Whether holding it would allow any of `scopes`. */
export function isKnownScope(held: string, scopes: readonly string[]): boolean {
  return held === '*' || scopes.some((each) => each === held || each.replace(/:.*/, ':*') === held);
}
