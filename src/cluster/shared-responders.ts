// Every hub knows every responder, and chooses among them as if all were its own. It sees only its own
// share of their load, so a request may find its responder full. Then it waits at that responder's hub, in
// turn with all others, and is called back if another responder has room first.

import { reasonOf } from '../base/errors.js';
import { SetMap } from '../base/tables.js';
import type { HubCore } from '../service/member.js';
import { type RequestQueues, roomOf } from '../service/routing/request-queues.js';
import type { Registration, RoutedResponder } from '../service/routing/routing.js';
import { type Note, STATE, type Trunk, tellAll } from './trunk.js';
import { type RemoteResponder, type SharedTables, TrunkRequests } from './trunk-requests.js';

function noteOf(
  id: number,
  { name, concurrency, identity, connected, exclusive }: RoutedResponder,
): Note {
  return { type: 'responder', id, name, concurrency, identity, connected, exclusive };
}

export class SharedResponders implements SharedTables {
  readonly own = new Map<number, RoutedResponder>();
  readonly toldFull = new SetMap<number, Trunk>();
  readonly full = new SetMap<string, RemoteResponder>();
  #nextId = 1;

  constructor(
    readonly queues: RequestQueues,
    private readonly trunks: ReadonlySet<Trunk>,
  ) {}

  register(responder: RoutedResponder): Registration {
    this.queues.checkRivals(responder);
    const id = this.#nextId++;
    const here = this.add(responder);
    const announce = (): Promise<unknown> => tellAll(this.trunks, STATE, noteOf(id, responder));
    const freed = (): void => {
      here.freed();
      if (roomOf(responder) === 0) return;
      for (const trunk of this.toldFull.take(id)) void trunk.tell(STATE, { type: 'room', id });
    };
    this.own.set(id, responder);
    return {
      known: announce().then(async () => {
        // Another hub may have taken one at the same moment.
        if (responder.exclusive) await tellAll(this.trunks, STATE, { type: 'catch-up' });
        this.queues.checkRivals(responder);
      }),
      freed,
      changed: () => {
        if (this.own.has(id)) void announce();
        freed();
      },
      end: (error) => {
        const reason = reasonOf(error);
        if (this.own.delete(id)) void tellAll(this.trunks, STATE, { type: 'retire', id, reason });
        this.toldFull.take(id);
        here.end(error);
      },
    };
  }

  add(responder: RoutedResponder): Registration {
    const here = this.queues.register(responder);
    const freed = (): void => {
      here.freed();
      this.recall(responder.name);
    };
    return { ...here, freed };
  }

  recall(name: string): void {
    const full = this.full.get(name);
    if (full.size === 0) return;
    let room = this.queues.roomFor(name);
    for (const remote of full) if (room > 0) room -= remote.recall(room);
  }

  link(trunk: Trunk, hub: HubCore): void {
    new TrunkRequests(trunk, hub, this).listen();
    for (const [id, responder] of this.own) void trunk.tell(STATE, noteOf(id, responder));
  }
}
