// Which responder gets a request: the least busy of those that are free, and among equals the one
// that has waited longest. If none is free the request waits here, for whichever is first.
import { MuxlineError } from '../../base/errors.js';
import { taken } from '../endings.js';
import { type Identity, type Selector, selects } from '../identity.js';
import { keyOf, type Presence } from './presence.js';
import type { Call, Registration, RoutedResponder } from './routing.js';

/** Of more that are free, the least busy is sought among those that have waited longest. */
const MOST_COMPARED = 64;

/** The responders of one name, or only those that one `to` picks, and the calls that wait for them. */
class Line {
  readonly responders = new Set<RoutedResponder>();
  /** Those that had room when last seen, by how long they have waited. */
  readonly free = new Set<RoutedResponder>();
  readonly waiting = new Map<Call, Waiting>();
  /** Those that none of the waiting calls is for. */
  readonly unsuited = new Set<RoutedResponder>();

  constructor(readonly key: string) {}
}

interface Waiting {
  number: number;
  unwatch: (() => void) | undefined;
}

/** Selectors that may pick peers of several names share a line, in which every responder stands. */
function lineKeyOf(name: string, to: Selector | undefined): string {
  if (to?.name === undefined) return to ? `${name}\nid ${keyOf(to)}` : name;
  return /[*/]/.test(to.name) ? `${name}\nlike` : `${name}\nname ${to.name}`;
}

function selectorsOf({ id, name, app, hub }: Identity): (Selector | undefined)[] {
  return [undefined, { peer: id }, { name }, { name: '*' }, app && { app: app.id, hub }];
}

export class RequestQueues {
  readonly #lines = new Map<string, Line>();
  #queued = 0;

  constructor(private readonly presence: Presence) {}

  /** An exclusive one is alone, and so the first, unless two hubs have taken theirs at once. */
  checkRivals(responder: RoutedResponder): void {
    for (const other of this.#lines.get(responder.name)?.responders ?? []) {
      if (other === responder) continue;
      if (!other.exclusive && !responder.exclusive) return;
      throw taken(`"${responder.name}" has a responder`, other.identity);
    }
  }

  register(responder: RoutedResponder): Registration {
    let filedAs: Identity | undefined;
    let lines: Line[] = [];
    let registered = true;
    const leave = (): void => {
      for (const line of lines) {
        line.responders.delete(responder);
        line.free.delete(responder);
        line.unsuited.delete(responder);
        this.#dropIfEmpty(line);
      }
    };
    const file = (): void => {
      const left = lines;
      leave();
      filedAs = responder.identity;
      lines = [...new Set(selectorsOf(filedAs).map((to) => this.#line(responder.name, to)))];
      for (const line of lines) {
        line.responders.add(responder);
        line.free.add(responder);
      }
      this.#failUnserved(left);
    };
    const freed = (): void => {
      if (!registered) return;
      if (filedAs !== responder.identity) file();
      for (const line of lines) if (!line.free.has(responder)) line.free.add(responder);
      if (lines.some(({ waiting }) => waiting.size > 0)) this.#serve(responder, lines);
    };
    const end = (error?: MuxlineError): void => {
      if (!registered) return;
      registered = false;
      leave();
      // The same peer has another of that name, which any call that suited this one suits too.
      if (!lines[1]?.responders.size) this.#failUnserved(lines, error);
    };
    file();
    return { freed, changed: freed, end };
  }

  /** `nobody` is the error if there is no responder. */
  route(call: Call, nobody?: MuxlineError): void {
    const line = this.#lines.get(lineKeyOf(call.name, call.to));
    const best = line && takeLeastBusy(line.free, call);
    if (best) {
      best.take(call);
      return;
    }
    const refusal =
      this.presence.absence(call.to) ??
      (call.wait || (line && hasResponder(line, call)) ? undefined : (nobody ?? noResponder(call)));
    if (refusal) call.fail(refusal);
    else this.#enqueue(line ?? this.#line(call.name, call.to), call);
  }

  /** How many calls of that name would not have to wait. */
  roomFor(name: string): number {
    let room = 0;
    for (const responder of this.#lines.get(name)?.free ?? [])
      if (!responder.full) room += roomOf(responder);
    return room;
  }

  /** Gives it the calls that have waited longest, in whichever of its lines. */
  #serve(responder: RoutedResponder, lines: Line[]): void {
    function* suitable(
      line: Line,
    ): Generator<{ line: Line; call: Call; number: number }, undefined> {
      for (const [call, { number }] of line.waiting)
        if (selects(call.to, responder.identity)) yield { line, call, number };
      if (line.waiting.size > 0) line.unsuited.add(responder);
    }
    if (roomOf(responder) === 0) return;
    const sources = lines
      .filter(({ waiting, unsuited }) => waiting.size > 0 && !unsuited.has(responder))
      .map(suitable);
    const heads = sources.map((source) => source.next().value);
    for (;;) {
      const numbers = heads.map((head) => head?.number ?? Infinity);
      const at = numbers.indexOf(Math.min(...numbers));
      const oldest = heads[at];
      if (!oldest) return;
      if (this.#dequeue(oldest.line, oldest.call)) responder.take(oldest.call);
      if (roomOf(responder) === 0) return;
      heads[at] = sources[at]?.next().value;
    }
  }

  #failUnserved(lines: Line[], error?: MuxlineError): void {
    for (const line of lines)
      for (const call of line.waiting.keys())
        if (!call.wait && !hasResponder(line, call))
          this.#fail(line, call, error ?? noResponder(call));
  }

  #line(name: string, to: Selector | undefined): Line {
    const key = lineKeyOf(name, to);
    const line = this.#lines.get(key) ?? new Line(key);
    this.#lines.set(key, line);
    return line;
  }

  #dropIfEmpty({ key, responders, waiting }: Line): void {
    if (responders.size + waiting.size === 0) this.#lines.delete(key);
  }

  #enqueue(line: Line, call: Call): void {
    // It is a view of a whole batch.
    call.payload = new Uint8Array(call.payload);
    if (line.unsuited.size > 0) line.unsuited.clear();
    call.onCancel = () => this.#dequeue(line, call);
    line.waiting.set(call, {
      number: this.#queued++,
      unwatch: this.presence.watch(call.to, (error) => this.#fail(line, call, error)),
    });
  }

  #dequeue(line: Line, call: Call): boolean {
    line.waiting.get(call)?.unwatch?.();
    if (!line.waiting.delete(call)) return false;
    this.#dropIfEmpty(line);
    return true;
  }

  #fail(line: Line, call: Call, error: MuxlineError): void {
    if (this.#dequeue(line, call)) call.fail(error);
  }
}

/** It goes to the back. Those found full leave the set until they are freed. */
function takeLeastBusy(free: Set<RoutedResponder>, { to }: Call): RoutedResponder | undefined {
  let best: RoutedResponder | undefined;
  let compared = 0;
  for (const responder of free) {
    if (roomOf(responder) === 0) free.delete(responder);
    else if (selects(to, responder.identity)) {
      if (!best || burdenOf(responder) < burdenOf(best)) best = responder;
      if (burdenOf(best) === 0 || (++compared >= MOST_COMPARED && !best.full)) break;
    }
  }
  if (best && free.size > 1 && free.delete(best)) free.add(best);
  return best;
}

function hasResponder({ responders }: Line, { to }: Call): boolean {
  for (const responder of responders) if (selects(to, responder.identity)) return true;
  return false;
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
