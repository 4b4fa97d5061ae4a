// A hub's part in a group. Each pair of hubs has a session of its own, a trunk, with NATS as its carrier.
// So what crosses has credit, pacing and replay, and no user's text is ever part of a subject.
import { randomBytes } from 'node:crypto';
import { invalidArgument } from '../base/errors.js';
import { DATA_ITEMS_AT_ONCE, MAX_HUBS } from '../base/limits.js';
import { checkHubName, Hubs } from '../service/hubs.js';
import { serveData } from '../services/data/node/hub-side.js';
import { serveFiles } from '../services/files/node/hub-side.js';
import { ID_BYTES } from './carriers.js';
import { receiveGuests, sendGuests } from './guests.js';
import type { GroupHost } from './host.js';
import { NatsRouting } from './nats-routing.js';
import { type NatsSettings, natsSettings } from './options.js';
import { shareDirectory } from './shared-presence.js';
import type { Trunk } from './trunk.js';
import { Trunks } from './trunks.js';

/** Another hub asks for all its peers, so it gets the share of several. */
const DATA_ITEMS_FOR_A_HUB = 8 * DATA_ITEMS_AT_ONCE;

export class Group {
  readonly #id = randomBytes(ID_BYTES).toString('hex');
  readonly routing = new NatsRouting(this.#id);
  readonly #name: string;
  readonly #settings: NatsSettings;
  #trunks: Trunks | undefined;
  #closing: Promise<void> | undefined;

  constructor(name: string | undefined, options: Parameters<typeof natsSettings>[0]) {
    if (name === undefined) throw invalidArgument('A hub needs a name to join others. Give --name');
    this.#name = checkHubName(name);
    this.#settings = natsSettings(options);
  }

  async open(hub: GroupHost): Promise<void> {
    const { version, log, bus, directory } = hub;
    const linkDirectory = shareDirectory(directory, this.#name, this.routing.trunks);
    const own = { id: this.#id, name: this.#name, version };
    const trunks = new Trunks(own, this.#settings, log, (trunk) => {
      this.routing.link(trunk, hub);
      this.#serve(trunk, hub);
      this.#offer(trunk, hub.hubs, linkDirectory(trunk));
    });
    this.#trunks = trunks;
    hub.trouble = () => trunks.trouble;
    await trunks.open();
    bus.onGap.add(({ message }) => log.write('warn', 'bus messages lost', { reason: message }));
  }

  async close(): Promise<void> {
    this.#closing ??= this.#trunks?.close();
    await this.#closing;
  }

  /** What the other hub's peers ask of this one. It is passed on no further. */
  #serve(trunk: Trunk, hub: GroupHost): void {
    const hubs = new Hubs(this.#name);
    serveFiles(trunk, hub.files, hubs);
    serveData(trunk, { reader: hub.reader, hubs }, DATA_ITEMS_FOR_A_HUB);
    receiveGuests(trunk, hub, this.routing.presence);
  }

  /** Lets this hub's peers reach the other by name. */
  #offer(trunk: Trunk, { others }: Hubs, peers: { readonly size: number }): void {
    const { card, dispatcher, caller } = trunk;
    const { name, version } = card;
    others.delete(name);
    others.set(name, {
      name,
      dispatcher,
      caller,
      guestFor: sendGuests(trunk),
      info: () => {
        const { roundTripMs } = dispatcher.stats();
        return {
          name,
          version,
          own: false,
          connected: trunk.connected,
          peers: peers.size,
          roundTripMs,
        };
      },
    });
    trunk.whenLost(() => others.set(name, undefined));
    for (const [old, hub] of others) if (others.size > MAX_HUBS && !hub) others.delete(old);
  }
}
