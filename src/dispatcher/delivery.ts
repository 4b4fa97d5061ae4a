// From an arrival to the user's callback or writable, and from there to the arrival's result.

import { copyOf } from '../base/byte-ops.js';
import type { SessionContext } from '../session/context.js';
import type { Arrival } from '../session/receive/arrival.js';
import { isThenable } from './arguments.js';
import { Collection, CollectionBudget } from './collection.js';
import { type Collector, collectorOf, tooLarge } from './collector.js';
import { abandon, type DestinationWriter, openDestination } from './destination.js';
import { handlerFailure } from './handler-failure.js';
import type { Turn, Turns } from './turns.js';
import type { HandlerFactory, Incoming } from './types.js';

/** An arrival as handlers see it. */
export class IncomingMessage implements Incoming {
  readonly name: string;
  readonly meta: unknown;
  readonly #arrival: Arrival;

  constructor(arrival: Arrival) {
    this.name = arrival.name;
    this.meta = arrival.meta;
    this.#arrival = arrival;
  }

  get signal(): AbortSignal {
    return this.#arrival.signal;
  }
}

export class Delivery {
  /** True while a collector's callback is on the stack. */
  calling = false;
  readonly #budget: CollectionBudget;
  readonly #context: SessionContext;

  constructor(context: SessionContext) {
    this.#context = context;
    this.#budget = new CollectionBudget(context);
  }

  toCollector(arrival: Arrival, turns: Turns, collector: Collector): void {
    if (!this.#fits(arrival)) return;
    const { payload } = arrival;
    if (payload && turns.tryStart()) this.#call(arrival, collector, payload, turns);
    else this.#collect(arrival, turns, collector, this.#takePlace(arrival, turns));
  }

  /** The factory may turn out to give a collector, so the message keeps its place until then. */
  toFactory(arrival: Arrival, turns: Turns, openings: Turns, factory: HandlerFactory): void {
    const place = this.#takePlace(arrival, turns);
    const open = (): void =>
      this.#open(arrival, factory, (collector) => {
        if (!collector) turns.withdraw(place);
        else if (this.#fits(arrival)) this.#collect(arrival, turns, collector, place);
      });
    if (arrival.inflow) {
      open();
      return;
    }
    // A small message has no stream slot to bound how many writables are open at once.
    const run = (): void => {
      arrival.whenSettled(() => openings.finish());
      open();
    };
    const opening: Turn = { whole: true, run, fail: place.fail };
    arrival.whenSettled(() => openings.withdraw(opening));
    openings.addWhole(opening);
  }

  #fits(arrival: Arrival): boolean {
    const { maxMessageBytes } = this.#context.limits;
    if ((arrival.size ?? 0) > maxMessageBytes)
      arrival.fail(tooLarge(arrival.name, maxMessageBytes));
    return !arrival.settled;
  }

  /** A plain stream has no place in the order, and joins the others once it is whole. */
  #takePlace(arrival: Arrival, turns: Turns): Turn {
    const turn: Turn = { whole: false, run: () => {}, fail: (error) => arrival.fail(error) };
    if (arrival.payload) arrival.payload = copyOf(this.#context.ops, arrival.payload);
    if (arrival.kind !== 'stream') turns.addInOrder(turn);
    arrival.whenSettled(() => turns.withdraw(turn));
    return turn;
  }

  #collect(arrival: Arrival, turns: Turns, collector: Collector, turn: Turn): void {
    const whole = (bytes: () => Uint8Array): void => {
      turn.run = () => this.#call(arrival, collector, bytes(), turns);
      turn.whole = true;
      if (arrival.kind === 'stream') turns.addWhole(turn);
      else turns.advance();
    };
    if (!arrival.inflow) {
      whole(() => arrival.payload as Uint8Array);
      return;
    }
    const collection: Collection = new Collection(this.#budget, arrival, () =>
      whole(() => collection.chunks.join()),
    );
    arrival.whenSettled(() => this.#budget.release(collection));
    this.#budget.add(collection);
    arrival.inflow.pipeTo(collection);
  }

  #call(arrival: Arrival, collector: Collector, bytes: Uint8Array, turns: Turns): void {
    arrival.payload = undefined;
    arrival.inCallback = this.calling = true;
    try {
      const result = collector.take(bytes, new IncomingMessage(arrival));
      if (isThenable(result)) {
        Promise.resolve(result).then(
          () => settle(arrival, turns),
          (error) => settle(arrival, turns, { error }),
        );
      } else {
        settle(arrival, turns);
      }
    } catch (error) {
      settle(arrival, turns, { error });
    } finally {
      this.calling = false;
    }
  }

  #open(
    arrival: Arrival,
    factory: HandlerFactory,
    opened: (collector: Collector | undefined) => void,
  ): void {
    const fail = (error: unknown): void => arrival.fail(handlerFailure(arrival.name, error));
    const use = (destination: unknown): void => {
      if (arrival.error) abandon(destination, arrival.error);
      else this.#fill(arrival, destination, opened);
    };
    try {
      const made = factory(new IncomingMessage(arrival));
      if (isThenable(made)) arrival.holdFor(Promise.resolve(made).then(use).catch(fail));
      else use(made);
    } catch (error) {
      fail(error);
    }
  }

  #fill(
    arrival: Arrival,
    destination: unknown,
    opened: (collector: Collector | undefined) => void,
  ): void {
    const { inflow, payload, name } = arrival;
    let ended = false;
    const writer: DestinationWriter = openDestination(destination, {
      drained: () => inflow?.resume(),
      finished: () => {
        if (ended) arrival.finish();
        else arrival.fail(handlerFailure(name, 'its writable was ended before the message was'));
      },
      failed: (error) => arrival.fail(handlerFailure(name, error)),
    });
    const end = (): void => {
      ended = true;
      if (!arrival.error) writer.end();
    };
    const collector = collectorOf(destination);
    arrival.whenSettled(() => {
      if (arrival.error) writer.abort(arrival.error);
      else if (collector) end();
    });
    opened(collector);
    if (collector) return;
    if (payload) {
      if (payload.length > 0) writer.write(payload);
      end();
    } else {
      inflow?.pipeTo({ ...writer, end });
    }
  }
}

function settle(arrival: Arrival, turns: Turns, thrown?: { error: unknown }): void {
  if (thrown) arrival.fail(handlerFailure(arrival.name, thrown.error));
  else arrival.finish();
  turns.finish();
}
