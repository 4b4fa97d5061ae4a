// What one peer's subscriptions share: the peer's time, a bound on deliveries under way, and the bill for what waits.

import { type Deferred, deferred } from '../../base/deadlines.js';
import { MAX_DELIVERIES, MAX_DELIVERY_BYTES, SMALL_MESSAGE_BYTES } from '../../base/limits.js';
import { Fifo } from '../../base/queues.js';
import { type Account, heldCostOf } from '../../service/account.js';
import type { Presence } from '../../service/routing/presence.js';
import type { Publication } from '../../service/routing/routing.js';

export interface Sending {
  /** Which of the two lines it stands in. Only `Deliveries` changes these. */
  ready: boolean;
  blocked: boolean;
  /** Does a little of its work. `'blocked'` if `admits` refused. */
  step(): 'more' | 'blocked' | 'done';
}

/** What waits here of one publisher's. */
interface Debt {
  bytes: number;
  /** Undefined once the publisher is gone, and pays no more. */
  unwatch: (() => void) | undefined;
}

/** A publication in the queues of one peer's subscriptions. */
export interface Held {
  readonly publication: Publication;
  places: number;
  /** Both are set if its publisher waits. */
  readonly debt: Debt | undefined;
  readonly released: Deferred<void> | undefined;
}

/** What each further place in a queue is charged. */
const PLACE_BYTES = 256;

export class Deliveries {
  /** Counts up whenever any of them moves. */
  progress = 0;
  /** What waits here of publishers that have gone. */
  inheritedBytes = 0;
  #count = 0;
  #bytes = 0;
  #pumping = false;
  /** Without and with a publisher that waits. */
  readonly #lastHeld: (Held | undefined)[] = [undefined, undefined];
  readonly #ready = new Fifo<Sending>();
  readonly #blocked = new Fifo<Sending>();
  readonly #debts = new Map<string, Debt>();

  constructor(
    private readonly account: Account,
    private readonly presence: Presence,
  ) {}

  /** A subscription with nothing under way may always send something small, so no flood holds up a command. */
  admits({ batch }: Publication, ownUnderWay: number): boolean {
    return this.#hasRoom || (ownUnderWay === 0 && batch.length <= SMALL_MESSAGE_BYTES);
  }

  sent(bytes: number): void {
    this.#count++;
    this.#bytes += bytes;
  }

  settled(bytes: number): void {
    this.progress++;
    this.#count--;
    this.#bytes -= bytes;
    if (this.#blocked.length > 0 && this.#hasRoom) this.#pump();
  }

  wake(outlet: Sending): void {
    if (!outlet.ready) this.#ready.push(outlet);
    outlet.ready = true;
    this.#pump();
  }

  /**
   * Charges for a publication that has to wait: once, however many of the peer's subscriptions it waits for.
   * A publisher that waits with it pays while it lives, and otherwise the subscriber does.
   */
  hold(publication: Publication, publisherWaits: boolean): Held {
    const slot = Number(publisherWaits);
    let held = this.#lastHeld[slot];
    if (held?.publication !== publication) {
      const debt = publisherWaits ? this.#debtOf(publication.from.id) : undefined;
      held = { publication, places: 0, debt, released: debt && deferred() };
      this.#lastHeld[slot] = held;
      this.#charge(held, 1);
    } else this.account.bytes += PLACE_BYTES;
    held.places++;
    return held;
  }

  release(held: Held): void {
    if (--held.places > 0) {
      this.account.bytes -= PLACE_BYTES;
      return;
    }
    const { debt, released, publication } = held;
    const slot = Number(debt !== undefined);
    if (this.#lastHeld[slot] === held) this.#lastHeld[slot] = undefined;
    this.#charge(held, -1);
    released?.resolve();
    if (debt?.bytes !== 0) return;
    debt.unwatch?.();
    this.#debts.delete(publication.from.id);
  }

  #charge({ publication, debt }: Held, sign: number): void {
    const bytes = sign * heldCostOf(publication.batch);
    if (debt) debt.bytes += bytes;
    if (debt && !debt.unwatch) this.inheritedBytes += bytes;
    if (!debt?.unwatch) this.account.bytes += bytes;
  }

  get #hasRoom(): boolean {
    return this.#count < MAX_DELIVERIES && this.#bytes < MAX_DELIVERY_BYTES;
  }

  #debtOf(peer: string): Debt {
    const known = this.#debts.get(peer);
    if (known) return known;
    const debt: Debt = {
      bytes: 0,
      unwatch: this.presence.watch({ peer }, () => {
        debt.unwatch = undefined;
        this.inheritedBytes += debt.bytes;
        this.account.bytes += debt.bytes;
      }),
    };
    this.#debts.set(peer, debt);
    return debt;
  }

  #pump(): void {
    if (this.#pumping) return;
    this.#pumping = true;
    void this.account.inTurn(this.#serve);
  }

  /** In rotation. What is left over goes to the back of the peer's line, behind anything that it has asked since. */
  readonly #serve = (): void => {
    let outlet = this.#next();
    for (; outlet; outlet = this.#next()) {
      const outcome = outlet.step();
      if (outcome === 'more') this.wake(outlet);
      else if (outcome === 'blocked' && !outlet.blocked) {
        outlet.blocked = true;
        this.#blocked.push(outlet);
      }
      if (this.#ready.length + this.#blocked.length > 0 && this.account.spent) break;
    }
    this.#pumping = false;
    if (outlet) this.#pump();
  };

  #next(): Sending | undefined {
    const freed = this.#hasRoom ? this.#blocked.shift() : undefined;
    const outlet = freed ?? this.#ready.shift();
    if (outlet) outlet[freed ? 'blocked' : 'ready'] = false;
    return outlet;
  }
}
