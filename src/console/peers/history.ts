// Asks the hub each second what its connections are doing, and turns its counts into rates.
import type { Activity, PeerActivity } from '../../browser.js';
import type { Visit } from '../connection.js';
import { Polled } from '../model.js';

export const HISTORY_SECONDS = 90;

export interface Point {
  /** Since 1970, by this machine's clock. */
  seconds: number;
  /** Bytes a second. */
  toHub: number;
  fromHub: number;
  /** For the whole hub, the slowest peer's. */
  roundTripMs: number | undefined;
  medianMs?: number;
}

type Counts = Pick<Activity, 'bytesSent' | 'bytesReceived'>;

export class History extends Polled {
  latest: Activity | undefined;
  problem: string | undefined;
  hub: Point[] = [];
  byPeer = new Map<string, Point[]>();

  constructor(
    private readonly visit: Visit,
    public match: string,
  ) {
    super();
    void this.poll();
  }

  protected async sample(): Promise<void> {
    const { peer } = this.visit;
    try {
      this.#add(await peer.control.activity({ match: this.match }));
      this.problem = undefined;
    } catch (error) {
      if (peer.dispatcher.connected) this.problem = (error as Error).message;
    }
  }

  #add(now: Activity): void {
    const before = this.latest;
    this.latest = now;
    if (!before) return;
    const seconds = Date.now() / 1000;
    const elapsed = (now.timeMs - before.timeMs) / 1000;
    const extend = (points: Point[], from: Counts, to: Counts, more: Partial<Point>): Point[] => [
      ...points.filter((point) => point.seconds > seconds - HISTORY_SECONDS),
      {
        seconds,
        toHub: (to.bytesReceived - from.bytesReceived) / elapsed,
        fromHub: (to.bytesSent - from.bytesSent) / elapsed,
        roundTripMs: undefined,
        ...more,
      },
    ];
    const earlier = new Map(before.peers.map((each) => [each.peer.id, each]));
    const pointsOf = (each: PeerActivity): Point[] => {
      const from = earlier.get(each.peer.id);
      const { roundTripMs } = each;
      return from ? extend(this.byPeer.get(each.peer.id) ?? [], from, each, { roundTripMs }) : [];
    };
    this.byPeer = new Map(now.peers.map((each) => [each.peer.id, pointsOf(each)]));
    const trips = now.peers.flatMap((each) => each.roundTripMs ?? []).sort((a, b) => a - b);
    this.hub = extend(this.hub, before, now, {
      roundTripMs: trips.at(-1),
      medianMs: trips[(trips.length - 1) >> 1],
    });
  }
}
