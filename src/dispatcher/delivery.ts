// From an arrival to the user's callback or writable, and from there to the arrival's result.
import type { Arrival } from '../session/arrival.js';
import { keepable } from '../session/chunk-queue.js';
import type { SessionContext } from '../session/context.js';
import { copyOf } from '../wire/byte-ops.js';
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

  constructor(private readonly context: SessionContext) {
    this.#budget = new CollectionBudget(context);
  }

  toCollector(arrival: Arrival, turns: Turns, collector: Collector): void {
    const { maxMessageBytes } = this.context.limits;
    if ((arrival.size ?? 0) > maxMessageBytes)
      arrival.fail(tooLarge(arrival.name, maxMessageBytes));
    else if (arrival.inflow) this.#collect(arrival, turns, collector);
    else if (turns.tryStart()) this.#callWithPayload(arrival, turns, collector);
    else this.#queue(arrival, turns, () => this.#callWithPayload(arrival, turns, collector));
  }

  toFactory(arrival: Arrival, turns: Turns, factory: HandlerFactory): void {
    if (arrival.inflow) {
      this.#open(arrival, factory, (collector) => this.toCollector(arrival, turns, collector));
      return;
    }
    // A small message has no stream slot to bound it, so it takes a turn as a callback does.
    this.#queue(arrival, turns, () => {
      arrival.whenSettled(() => turns.finish());
      this.#open(arrival, factory, (collector) => {
        const { maxMessageBytes } = this.context.limits;
        const payload = arrival.payload as Uint8Array;
        if (payload.length > maxMessageBytes) arrival.fail(tooLarge(arrival.name, maxMessageBytes));
        else this.#call(arrival, collector, payload);
      });
    });
  }

  #queue(arrival: Arrival, turns: Turns, run: () => void): void {
    arrival.payload = copyOf(this.context.ops, arrival.payload as Uint8Array);
    const turn: Turn = { whole: true, run, fail: (error) => arrival.fail(error) };
    arrival.whenSettled(() => turns.withdraw(turn));
    turns.addInOrder(turn);
  }

  #collect(arrival: Arrival, turns: Turns, collector: Collector): void {
    const ordered = arrival.kind === 'ordered';
    const collection = new Collection(this.#budget, arrival, () => {
      turn.whole = true;
      if (ordered) turns.advance();
      else turns.addWhole(turn);
    });
    const turn: Turn = {
      whole: false,
      run: () => this.#call(arrival, collector, collection.chunks.join(), turns),
      fail: (error) => arrival.fail(error),
    };
    arrival.whenSettled(() => {
      turns.withdraw(turn);
      this.#budget.release(collection);
    });
    this.#budget.add(collection);
    if (ordered) turns.addInOrder(turn);
    arrival.inflow?.pipeTo(collection);
  }

  #callWithPayload(arrival: Arrival, turns: Turns, collector: Collector): void {
    this.#call(arrival, collector, arrival.payload as Uint8Array, turns);
  }

  #call(arrival: Arrival, collector: Collector, bytes: Uint8Array, turns?: Turns): void {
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

  #open(arrival: Arrival, factory: HandlerFactory, collect: (collector: Collector) => void): void {
    const fail = (error: unknown): void => arrival.fail(handlerFailure(arrival.name, error));
    const use = (destination: unknown): void => {
      if (arrival.error) abandon(destination, arrival.error);
      else this.#fill(arrival, destination, collect);
    };
    try {
      const made = factory(new IncomingMessage(arrival));
      if (isThenable(made)) Promise.resolve(made).then(use).catch(fail);
      else use(made);
    } catch (error) {
      fail(error);
    }
  }

  #fill(arrival: Arrival, destination: unknown, collect: (collector: Collector) => void): void {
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
    if (collector) {
      collect(collector);
    } else if (payload) {
      if (payload.length > 0) writer.write(keepable(this.context.ops, payload));
      end();
    } else {
      inflow?.pipeTo({ write: writer.write, end });
    }
  }
}

function settle(arrival: Arrival, turns: Turns | undefined, thrown?: { error: unknown }): void {
  if (thrown) arrival.fail(handlerFailure(arrival.name, thrown.error));
  else arrival.finish();
  turns?.finish();
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}
