// Keeps one trunk to each hub that is heard of. Of two hubs, the one with the smaller id dials.

import { deferred, within } from '../base/deadlines.js';
import { invalidArgument, linkLost } from '../base/errors.js';
import { MAX_HUBS, SERVER_LIMIT_RANGES, withDefaults } from '../base/limits.js';
import { nodePlatform } from '../dispatcher/node/platform.js';
import { type SessionOptions, settingsFrom } from '../session/settings.js';
import { connectWith } from '../transport/client.js';
import { Admission } from '../transport/node/admission.js';
import { nodeClient } from '../transport/node/connect.js';
import { Log } from '../transport/node/log.js';
import { Reception } from '../transport/node/reception.js';
import type { StreamDispatcher } from '../transport/node/stream-dispatcher.js';
import { Carriers, inboxOf } from './carriers.js';
import { Connection } from './connection.js';
import { BEACONS, type Card, card, Discovery } from './discovery.js';
import type { NatsSettings } from './options.js';
import { STATE, Trunk } from './trunk.js';

/** How long a hub that starts listens for the others, and then waits to be linked with them. */
const ROLL_CALL_MS = 250;
const LINKING_MS = 3000;
const GOODBYE_MS = 1000;
const SHORTEST_HANDSHAKE_MS = 250;
/** Many peers' small messages together are no bulk. */
const BREADTH = 16;
const AMPLE = Number.MAX_SAFE_INTEGER;

/** A trunk carries for many peers, each of which its own hub holds within that peer's limits. */
const LIMITS: SessionOptions['limits'] = {
  maxMessageBytes: AMPLE,
  maxCollectedBytes: AMPLE,
  maxQueuedBytes: AMPLE,
  maxPendingBytes: 2 ** 30,
  maxCallbacks: 2 ** 20,
  maxOpenStreams: 2 ** 16,
};

const { clock } = nodePlatform;

export class Trunks {
  readonly #own: Card;
  readonly #byName = new Map<string, Trunk>();
  readonly #dialing = new Set<string>();
  /** The ids of those that answered the roll call, and are not linked yet. */
  readonly #expected = new Map<string, Card>();
  readonly #linked = deferred();
  readonly #stop = new AbortController();
  readonly #session: SessionOptions;
  readonly #connection: Connection;
  readonly #carriers: Carriers;
  readonly #discovery: Discovery;

  constructor(
    hub: Omit<Card, 'startedMs'>,
    settings: NatsSettings,
    private readonly log: Log,
    private readonly onTrunk: (trunk: Trunk) => void,
  ) {
    const { heartbeatMs, resumeWindowMs } = settings;
    const { id } = hub;
    const handshakeTimeoutMs = Math.max(heartbeatMs, SHORTEST_HANDSHAKE_MS);
    this.#own = { ...hub, startedMs: Date.now(), confines: true };
    this.#session = {
      framing: 'length',
      breadth: BREADTH,
      heartbeatMs,
      resumeWindowMs,
      handshakeTimeoutMs,
      limits: LIMITS,
    };
    this.#connection = new Connection(settings, hub.name, clock, log, {
      subjects: {
        [BEACONS]: (bytes) => this.#discovery.take(bytes),
        [inboxOf(id)]: (bytes) => this.#carriers.take(bytes),
      },
      up: () => this.#discovery.send(true),
      down: () => this.#carriers.dropAll('NATS is unreachable'),
    });
    const unheard = new Log({});
    const reception = new Reception(
      settingsFrom(this.#session),
      withDefaults(SERVER_LIMIT_RANGES, { maxConnections: MAX_HUBS }),
      true,
      new Admission({}, unheard),
      unheard,
      (dispatcher, { meta }) => this.#adopt(card(meta), dispatcher),
    );
    this.#carriers = new Carriers(id, this.#connection, (carrier) => {
      if (this.#welcoming) void reception.receiveTrusted(carrier);
      else carrier.destroy();
    });
    this.#discovery = new Discovery(this.#own, this.#connection, clock, settings, {
      heard: (other) => this.#heard(other),
      displaced: () => {
        if (this.#discovery.joined) log.write('error', 'name taken', { name: hub.name });
        for (const trunk of [...this.#byName.values()]) trunk.end(linkLost(this.#nameTaken));
      },
    });
  }

  get trouble(): string | undefined {
    return this.#connection.trouble ?? (this.#discovery.displaced ? this.#nameTaken : undefined);
  }

  get #nameTaken(): string {
    return `another hub of the group is called "${this.#own.name}"`;
  }

  get #welcoming(): boolean {
    return this.#discovery.joined && !this.#discovery.displaced;
  }

  /** Resolves when the hubs that are there have been met, so that no peer finds the group incomplete. */
  async open(): Promise<void> {
    await this.#connection.open();
    if (!this.#connection.trouble)
      await new Promise<void>((resolve) => clock.after(ROLL_CALL_MS, resolve));
    if (this.#discovery.displaced)
      throw invalidArgument(`Cannot join: ${this.#nameTaken}. Give each hub its own name`);
    this.#discovery.joined = true;
    this.#discovery.send();
    for (const other of this.#expected.values()) this.#heard(other);
    if (this.#expected.size > 0) await within(clock, LINKING_MS, this.#linked.promise);
    this.#expected.clear();
  }

  async close(): Promise<void> {
    const trunks = [...this.#byName.values()];
    this.#discovery.stop();
    this.#stop.abort();
    const leave = async (trunk: Trunk): Promise<void> => {
      // Twice, since a peer's leaving is told once its last messages have arrived.
      const told = trunk.flushed().then(() => trunk.flushed());
      await within(clock, GOODBYE_MS, trunk.unlessDown(told));
      trunk.end();
    };
    await Promise.all(trunks.map(leave));
    await this.#connection.close();
    this.#carriers.dropAll('the hub has stopped');
  }

  #heard(other: Card): void {
    const { id, name } = other;
    if (!this.#discovery.joined) {
      if (this.#expected.size < MAX_HUBS) this.#expected.set(id, other);
    } else if (this.#own.id < id && this.#byName.get(name)?.card.id !== id) {
      if (!this.#dialing.has(id) && this.#dialing.size < MAX_HUBS) void this.#dial(other);
    }
  }

  /** If it fails, the next beacon brings another try. */
  async #dial(other: Card): Promise<void> {
    const client: typeof nodeClient = {
      ...nodeClient,
      route: () => `the hub "${other.name}"`,
      dial: (_url, _options, signal, opened) => {
        const carrier = this.#carriers.dial(other.id);
        signal.addEventListener('abort', () => carrier.destroy());
        return opened(carrier);
      },
    };
    const options = { ...this.#session, meta: this.#own, signal: this.#stop.signal };
    this.#dialing.add(other.id);
    const dispatcher = await connectWith(client, 'localhost', options).catch(() => undefined);
    this.#dialing.delete(other.id);
    if (dispatcher) this.#adopt(other, dispatcher);
  }

  #adopt(other: Card, dispatcher: StreamDispatcher): void {
    const { id, name } = other;
    const old = this.#byName.get(name);
    if (!this.#welcoming || name === this.#own.name || (!old && this.#byName.size >= MAX_HUBS)) {
      dispatcher.destroy();
      return;
    }
    old?.end(linkLost(old.card.id === id ? 'it had given the link up' : 'it was started again'));
    const trunk = new Trunk(other, dispatcher);
    this.#byName.set(name, trunk);
    this.log.write('info', 'hub linked', { name });
    trunk.whenLost(({ message }) => {
      this.#byName.delete(name);
      if (this.#discovery.joined) this.log.write('warn', 'hub lost', { name, reason: message });
    });
    this.onTrunk(trunk);
    void trunk.tell(STATE, { type: 'catch-up' }).then(() => {
      if (this.#expected.delete(id) && this.#expected.size === 0) this.#linked.resolve();
    });
  }
}
