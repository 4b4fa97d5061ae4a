// What a hub's connections are doing. It is gathered when asked for, and costs nothing in between.
import type { Clock } from '../../base/clock.js';
import { ACTIVITY_HANDLERS, ACTIVITY_PEERS } from '../../base/limits.js';
import type { Member, TransferActivity } from '../../service/member.js';
import { PING } from '../system/messages.js';
import type { Activity, HandlerActivity, PeerActivity } from './messages.js';

/** However many watch, a peer is pinged no more often than this. */
const PING_EVERY_MS = 400;

type Stats = ReturnType<Member['dispatcher']['stats']>;

interface Probe {
  sentAt: number;
  answered: boolean;
  roundTripMs: number | undefined;
}

export class Monitor {
  readonly #members = new Set<Member>();
  readonly #probes = new WeakMap<Member, Probe>();

  constructor(
    private readonly clock: Clock,
    private readonly totals: () => Pick<Activity, 'bytesSent' | 'bytesReceived'>,
  ) {}

  add(member: Member): void {
    this.#members.add(member);
    member.whenGone(() => this.#members.delete(member));
  }

  sample(viewer: Member, match = ''): Activity {
    const wanted = match.toLowerCase();
    const peers = [...this.#members]
      .filter(({ identity }) => identity.name.toLowerCase().includes(wanted))
      .map((member) => ({ member, stats: member.dispatcher.stats() }));
    const shown = new Set(
      peers
        .toSorted((a, b) => b.stats.streams.length - a.stats.streams.length)
        .slice(0, ACTIVITY_PEERS),
    );
    const { bytesSent, bytesReceived } = this.totals();
    return {
      timeMs: this.clock.now(),
      bytesSent,
      bytesReceived,
      count: peers.length,
      peers: peers
        .filter((peer) => shown.has(peer))
        .map(({ member, stats }) => ({
          ...this.#describe(member, stats),
          ...detailsFor(viewer, member),
        })),
    };
  }

  #describe(member: Member, { bytesSent, bytesReceived, streams }: Stats): PeerActivity {
    const { identity: peer, connected } = member;
    const roundTripMs = connected ? this.#roundTripOf(member) : undefined;
    return { peer, connected, roundTripMs, bytesSent, bytesReceived, handlers: byHandler(streams) };
  }

  /** Of the last ping, or the age of one that has taken longer. Sends the next. */
  #roundTripOf(member: Member): number | undefined {
    const { clock } = this;
    const last = this.#probes.get(member);
    const ageMs = last ? clock.now() - last.sentAt : Infinity;
    if (ageMs < PING_EVERY_MS) return last?.roundTripMs;
    if (last && !last.answered) return ageMs;
    const probe: Probe = { sentAt: clock.now(), answered: false, roundTripMs: last?.roundTripMs };
    // NO_HANDLER, from a client that is no peer, makes the round trip as well as any result.
    const answered = (): void => {
      probe.answered = true;
      probe.roundTripMs = clock.now() - probe.sentAt;
    };
    this.#probes.set(member, probe);
    member.dispatcher.sendString(PING, '').then(answered, answered);
    return probe.roundTripMs;
  }
}

/** The hub's log names each client's token and address, so whoever may read that may see them here. */
function detailsFor(viewer: Member, { grant, address, transfers }: Member): Partial<PeerActivity> {
  const seen: TransferActivity[] = [];
  for (const each of transfers ?? []) {
    if (viewer.may('files:read', each.path) && seen.push(each) === ACTIVITY_HANDLERS) break;
  }
  return {
    ...(viewer.may('control:log') && { token: grant.name, address }),
    ...(seen.length > 0 && { transfers: seen }),
  };
}

function byHandler(streams: Stats['streams']): HandlerActivity[] {
  const handlers = new Map<string, { ids: Set<number>; bytes: number }>();
  for (const { id, name, bytes } of streams) {
    const handler = handlers.get(name) ?? { ids: new Set(), bytes: 0 };
    handler.ids.add(id);
    handler.bytes += bytes;
    handlers.set(name, handler);
  }
  return [...handlers]
    .map(([name, { ids, bytes }]) => ({ name, streams: ids.size, bytes }))
    .sort((a, b) => b.bytes - a.bytes)
    .slice(0, ACTIVITY_HANDLERS);
}
