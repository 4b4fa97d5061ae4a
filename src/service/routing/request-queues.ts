// Which responder gets a request: the least busy of those that are free, and among equals the one
// that has waited longest. If none is free the request waits here, for whichever is first.
import { MuxlineError } from '../../base/errors.js';
import { SetMap } from '../../base/tables.js';
import { selects } from '../identity.js';
import type { Presence } from './presence.js';
import type { Call, Registration, RoutedResponder } from './routing.js';

export class RequestQueues {
  readonly #responders = new SetMap<string, RoutedResponder>();
  readonly #waiting = new SetMap<string, Call>();
  readonly #unwatch = new Map<Call, () => void>();

  constructor(private readonly presence: Presence) {}

  register(responder: RoutedResponder): Registration {
    const { name } = responder;
    let registered = true;
    const freed = (): void => {
      if (!registered) return;
      for (const call of this.#waiting.get(name)) {
        if (roomOf(responder) === 0) break;
        if (selects(call.to, responder.identity) && this.#dequeue(call)) responder.take(call);
      }
    };
    const end = (error?: MuxlineError): void => {
      registered = false;
      this.#responders.delete(name, responder);
      for (const call of this.#waiting.get(name)) {
        if (!call.wait && !this.#hasResponder(call)) this.#fail(call, error ?? noResponder(call));
      }
    };
    this.#responders.add(name, responder);
    return { freed, changed: freed, end };
  }

  /** `nobody` is the error if there is no responder. */
  route(call: Call, nobody?: MuxlineError): void {
    const responders = this.#responders.get(call.name);
    let best: RoutedResponder | undefined;
    for (const responder of responders) {
      if (roomOf(responder) === 0 || (best && burdenOf(responder) >= burdenOf(best))) continue;
      if (selects(call.to, responder.identity)) best = responder;
      if (best && burdenOf(best) === 0) break;
    }
    if (best) {
      if (responders.size > 1) {
        this.#responders.delete(call.name, best);
        this.#responders.add(call.name, best);
      }
      best.take(call);
      return;
    }
    const refusal =
      this.presence.absence(call.to) ??
      (call.wait || this.#hasResponder(call) ? undefined : (nobody ?? noResponder(call)));
    if (refusal) call.fail(refusal);
    else this.#enqueue(call);
  }

  /** How many calls of that name would not have to wait. */
  roomFor(name: string): number {
    let room = 0;
    for (const responder of this.#responders.get(name))
      if (!responder.full) room += roomOf(responder);
    return room;
  }

  #hasResponder({ name, to }: Call): boolean {
    for (const responder of this.#responders.get(name))
      if (selects(to, responder.identity)) return true;
    return false;
  }

  #enqueue(call: Call): void {
    // It is a view of a whole batch.
    call.payload = new Uint8Array(call.payload);
    call.onCancel = () => this.#dequeue(call);
    this.#waiting.add(call.name, call);
    const unwatch = this.presence.watch(call.to, (error) => this.#fail(call, error));
    if (unwatch) this.#unwatch.set(call, unwatch);
  }

  #dequeue(call: Call): boolean {
    this.#unwatch.get(call)?.();
    this.#unwatch.delete(call);
    return this.#waiting.delete(call.name, call);
  }

  #fail(call: Call, error: MuxlineError): void {
    if (this.#dequeue(call)) call.fail(error);
  }
}

/** How many more calls it can take now. */
export function roomOf({ load, concurrency, connected }: RoutedResponder): number {
  return connected ? Math.max(0, concurrency - load) : 0;
}

function burdenOf({ load, full }: RoutedResponder): number {
  return full ? load + 2 ** 20 : load;
}

function noResponder({ name, to }: Call): MuxlineError {
  const who = to
    ? to.name === undefined
      ? 'That peer does not respond'
      : `No peer "${to.name}" responds`
    : 'Nobody responds';
  return new MuxlineError(
    'NO_RESPONDER',
    `${who} to "${name}". Start a responder, or wait for one`,
  );
}
