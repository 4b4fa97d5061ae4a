// A hub's part in a group. Each pair of hubs has a session of its own, a trunk, with NATS as its carrier.
// So what crosses has credit, pacing and replay, and no user's text is ever part of a subject.
import { randomBytes } from 'node:crypto';
import { invalidArgument } from '../base/errors.js';
import { MAX_HUBS } from '../base/limits.js';
import { VERSION } from '../base/version.js';
import { checkHubName, type OtherHub } from '../service/hubs.js';
import type { HubCore } from '../service/member.js';
import { ID_BYTES } from './carriers.js';
import { NatsRouting } from './nats-routing.js';
import { type NatsSettings, natsSettings } from './options.js';
import { shareDirectory } from './shared-presence.js';
import { Trunks } from './trunks.js';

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

  async open(hub: HubCore, linked: (other: OtherHub) => void): Promise<void> {
    const { others } = hub.hubs;
    const linkDirectory = shareDirectory(hub.directory, this.#name, this.routing.trunks);
    const own = { id: this.#id, name: this.#name, version: VERSION };
    const trunks = new Trunks(own, this.#settings, hub.listener.log, (trunk) => {
      const { name } = trunk;
      this.routing.link(trunk, hub);
      linkDirectory(trunk);
      others.delete(name);
      others.set(name, trunk);
      trunk.whenLost(() => others.set(name, undefined));
      for (const [old, other] of others) if (others.size > MAX_HUBS && !other) others.delete(old);
      linked(trunk);
    });
    this.#trunks = trunks;
    hub.trouble = () => trunks.trouble;
    await trunks.open();
  }

  async close(): Promise<void> {
    this.#closing ??= this.#trunks?.close();
    await this.#closing;
  }
}
