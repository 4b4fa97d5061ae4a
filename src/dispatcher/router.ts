// The handlers by name, and the messages that wait for theirs to be set.

import { copyOf } from '../base/byte-ops.js';
import { MuxlineError } from '../base/errors.js';
import type { SessionContext } from '../session/context.js';
import type { Arrival } from '../session/receive/arrival.js';
import type { Collector } from './collector.js';
import { Delivery } from './delivery.js';
import { abandon } from './destination.js';
import { Turns } from './turns.js';
import type { Destination, HandlerFactory } from './types.js';

/** It has one of `collector`, `factory`, `accept` for a duplex stream, and `destination` for one message. */
export interface Handler {
  collector?: Collector;
  unhurried?: boolean;
  factory?: HandlerFactory;
  accept?: (arrival: Arrival) => void;
  destination?: Destination;
}

/** Outlives its handler while messages are under way, so that a new handler keeps their order. */
interface Route {
  handler: Handler | undefined;
  turns?: Turns;
  openings?: Turns;
}

export class Router {
  readonly delivery: Delivery;
  /** Is told a name before it is set or found missing, and may set handlers that were put off. */
  prepare: ((name: string) => void) | undefined;
  readonly #routes = new Map<string, Route>();
  /** While handlers are still being set: the messages that wait, by name and in order. */
  #held: Map<string, Set<Arrival>> | undefined;
  readonly #context: SessionContext;

  /** It starts with the handlers of `earlier`, whose session is over. */
  constructor(context: SessionContext, earlier?: Router) {
    this.#context = context;
    this.delivery = new Delivery(context);
    for (const [name, { handler }] of earlier ? earlier.#routes : []) {
      if (handler) this.#routes.set(name, { handler });
    }
  }

  set(name: string, handler: Handler | undefined): void {
    const route = this.#find(name) ?? { handler };
    this.#routes.set(name, route);
    route.handler = handler;
    this.#dropIfUnused(name, route);
    if (this.#held?.has(name)) this.#context.clock.afterTick(() => this.#deliverHeld(name));
  }

  /** Until `release`, a message with no handler waits for one. */
  hold(): void {
    this.#held ??= new Map();
  }

  release(): void {
    const held = this.#held;
    this.#held = undefined;
    for (const arrivals of held?.values() ?? []) for (const each of arrivals) this.route(each);
  }

  route(arrival: Arrival): void {
    const route = this.#find(arrival.name);
    const held = this.#held;
    if (held && (!route?.handler || held.has(arrival.name))) this.#keep(arrival, held);
    else this.#deliver(arrival, route);
  }

  /** Fails the writables that were set for a message that will now never come. */
  close(error: MuxlineError): void {
    for (const { handler } of this.#routes.values()) {
      if (handler?.destination) abandon(handler.destination, error);
    }
    this.#routes.clear();
  }

  #find(name: string): Route | undefined {
    if (!this.#routes.has(name)) this.prepare?.(name);
    return this.#routes.get(name);
  }

  #deliver(arrival: Arrival, route: Route | undefined): void {
    const { name } = arrival;
    const handler = route?.handler;
    if (!handler || Boolean(handler.accept) !== (arrival.kind === 'duplex')) {
      arrival.fail(noHandler(name, handler));
    } else if (handler.collector) {
      arrival.unhurried = handler.unhurried === true;
      route.turns ??= this.#queue(name, route);
      this.delivery.toCollector(arrival, route.turns, handler.collector);
    } else if (handler.factory) {
      this.#toFactory(arrival, route, handler.factory);
    } else if (handler.accept) {
      handler.accept(arrival);
    } else {
      route.handler = undefined;
      arrival.whenSettled(() => {
        if (arrival.error) abandon(handler.destination, arrival.error);
        this.#dropIfUnused(name, route);
      });
      this.#toFactory(arrival, route, () => handler.destination as Destination);
    }
  }

  #toFactory(arrival: Arrival, route: Route, factory: HandlerFactory): void {
    route.turns ??= this.#queue(arrival.name, route);
    route.openings ??= this.#queue(arrival.name, route);
    this.delivery.toFactory(arrival, route.turns, route.openings, factory);
  }

  #queue(name: string, route: Route): Turns {
    return new Turns(this.#context, name, () => this.#dropIfUnused(name, route));
  }

  #keep(arrival: Arrival, held: Map<string, Set<Arrival>>): void {
    const { name, payload } = arrival;
    if (payload) arrival.payload = copyOf(this.#context.ops, payload);
    const arrivals = held.get(name) ?? new Set();
    held.set(name, arrivals.add(arrival));
    arrival.whenSettled(() => {
      if (arrivals.delete(arrival) && arrivals.size === 0) held.delete(name);
    });
  }

  #deliverHeld(name: string): void {
    const arrivals = this.#held?.get(name);
    if (!arrivals) return;
    for (const arrival of arrivals) {
      const route = this.#routes.get(name);
      if (!route?.handler) return;
      arrivals.delete(arrival);
      this.#deliver(arrival, route);
    }
    this.#held?.delete(name);
  }

  #dropIfUnused(name: string, route: Route): void {
    if (route.handler || route.turns?.idle === false || route.openings?.idle === false) return;
    if (this.#routes.get(name) === route) this.#routes.delete(name);
  }
}

function noHandler(name: string, handler: Handler | undefined): MuxlineError {
  let message = `The other side has no handler named "${name}". Set one there with setHandler`;
  if (handler?.accept) message = `Handler "${name}" is duplex. Call it with openStream`;
  else if (handler) message = `Handler "${name}" is not duplex. Set it with setDuplexHandler`;
  return new MuxlineError('NO_HANDLER', message);
}
