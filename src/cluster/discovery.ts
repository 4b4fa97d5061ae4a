// How hubs find each other: each says now and then, on one subject, that it is there. Nothing is
// agreed on. Whether another hub is alive is for the session with it to tell.

import type { Clock } from '../base/clock.js';
import { fieldsOf, isFlag, isNumber, isText, optional } from '../service/fields.js';
import { checkHubName } from '../service/hubs.js';
import { ID_BYTES } from './carriers.js';
import type { Connection } from './connection.js';
import type { NatsSettings } from './options.js';

export const BEACONS = 'hubs';
const BEATS_BETWEEN = 2;
/** After this many missed beacons, a hub that had our name has given it up. */
const BEACONS_UNTIL_FREE = 3;

/** One run of a hub. */
export interface Card {
  /** Random, so that it is safe in a subject, and tells a restarted hub from the one before. */
  id: string;
  name: string;
  version: string;
  /** Since 1970. Of two hubs with one name, the older keeps it. */
  startedMs: number;
  /** Whether it keeps another hub's peers to their tokens' lists. */
  confines?: boolean;
}

const ID = new RegExp(`^[0-9a-f]{${2 * ID_BYTES}}$`);

export const card = fieldsOf<Card>('a hub', {
  id: (value): value is string => isText(value) && ID.test(value),
  name: (value): value is string => checkHubName(value) === value,
  version: isText,
  startedMs: isNumber,
  confines: optional(isFlag),
});

const beacon = fieldsOf<{ ask?: boolean; hub: unknown }>('a beacon', {
  ask: optional(isFlag),
  hub: (_value): _value is unknown => true,
});

export class Discovery {
  /** While false, this hub only asks who is there. */
  joined = false;
  #twinAt = -Infinity;
  #cancel: (() => void) | undefined;

  constructor(
    private readonly own: Card,
    private readonly connection: Connection,
    private readonly clock: Clock,
    private readonly settings: NatsSettings,
    private readonly listener: { heard(hub: Card): void; displaced(): void },
  ) {}

  /** Whether another hub has a better right to our name. */
  get displaced(): boolean {
    return this.clock.now() - this.#twinAt < BEACONS_UNTIL_FREE * this.#intervalMs;
  }

  get #intervalMs(): number {
    return BEATS_BETWEEN * this.settings.heartbeatMs;
  }

  /** With `ask`, every other hub answers at once. */
  send(ask = false): void {
    const hub = this.joined && !this.displaced ? this.own : undefined;
    if (hub || ask) this.connection.publish(BEACONS, Buffer.from(JSON.stringify({ hub, ask })));
    this.#cancel?.();
    if (this.joined) this.#cancel = this.clock.after(this.#intervalMs, () => this.send());
  }

  take(bytes: Uint8Array): void {
    let heard: { ask?: boolean; hub: Card | undefined };
    try {
      const { ask, hub } = beacon(JSON.parse(Buffer.from(bytes).toString()));
      heard = { ask, hub: hub === undefined ? undefined : card(hub) };
    } catch {
      // Not a hub's. Anything may be published on a NATS that is shared.
      return;
    }
    const { hub, ask } = heard;
    if (hub?.name === this.own.name) this.#twin(hub);
    else if (hub && !this.displaced) this.listener.heard(hub);
    if (ask) this.send();
  }

  stop(): void {
    this.joined = false;
    this.#cancel?.();
  }

  #twin({ id, startedMs }: Card): void {
    const older = startedMs - this.own.startedMs || id.localeCompare(this.own.id);
    if (this.joined && older >= 0) return;
    const known = this.displaced;
    this.#twinAt = this.clock.now();
    if (!known) this.listener.displaced();
  }
}
