// The handlers of the released services. Their fields stand in a message's meta, beside a call's ticket.
import { MuxlineError } from '../base/errors.js';
import { MAX_REGISTRATIONS } from '../base/limits.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import type { Incoming } from '../dispatcher/types.js';
import { ANSWER } from '../wire/frames.js';
import { mustArrive } from './endings.js';
import { fieldsOf, isCount, optional } from './fields.js';
import type { Member } from './member.js';

/** The other end of a connection, as far as serving its calls needs. Another hub has kept its own peers' accounts. */
export type Counterpart = Pick<Member, 'dispatcher' | 'demand'> &
  Partial<Pick<Member, 'account' | 'checkAnswerable' | 'grant' | 'may' | 'transfers'>>;

export function inTurn<Result>(
  { account }: Pick<Counterpart, 'account'>,
  work: () => Result,
): Result | Promise<Awaited<Result>> {
  return account ? account.inTurn(work) : work();
}

export interface Invocation<Service, Who = Member> {
  readonly service: Service;
  readonly member: Who;
  /** From the peer: check it. */
  readonly args: unknown;
  readonly bytes: Uint8Array;
  readonly signal: AbortSignal;
  /** Answers now, ahead of any event to come. Otherwise the operation's result is the answer. */
  answer(value: unknown): void;
}

/** By handler name: the scope that it needs, if any, what it does, and whether its result may wait for other traffic. */
export type Operations<Service, Who = Member> = Record<
  string,
  readonly [
    scope: string | undefined,
    run: (call: Invocation<Service, Who>) => unknown,
    delayResults?: boolean,
  ]
>;

/** From an operation that will call `answer` itself, and cannot fail any more. */
export const LATER = Symbol('later');

const ticketIn = fieldsOf<{ ticket?: number }>('a call', { ticket: optional(isCount) });

/** A message without a ticket gets no answer but its result. */
export function serveOperations<Service, Who extends Counterpart>(
  member: Who,
  service: Service,
  operations: Operations<Service, Who>,
): void {
  const { dispatcher } = member;
  const serve = (bytes: Uint8Array, incoming: Incoming): unknown => {
    const [scope, run] = operations[incoming.name] as Operations<Service, Who>[string];
    let { ticket } = ticketIn(incoming.meta);
    const answer = (value: unknown): void => {
      if (ticket !== undefined) dispatcher.answers.send(ticket, value);
      ticket = undefined;
    };
    if (scope) member.demand(scope);
    if (ticket !== undefined) member.checkAnswerable?.();
    const result = run({
      service,
      member,
      args: incoming.meta,
      bytes,
      answer,
      get signal() {
        return incoming.signal;
      },
    });
    if (!(result instanceof Promise)) return result === LATER ? undefined : answer(result);
    return result.then((value) => value === LATER || inTurn(member, () => answer(value)));
  };
  const handler = dispatcher.bytesCollectorGenerator((bytes, incoming) =>
    inTurn(member, () => serve(bytes, incoming)),
  );
  for (const [name, [, , delayResults]] of Object.entries(operations))
    dispatcher.setHandler(name, handler, { delayResults });
}

/** An answer that is JSON already, with its ticket. It is charged until it has gone. */
export async function sendLongAnswer(
  { account, dispatcher }: Member,
  json: Uint8Array,
): Promise<typeof LATER> {
  account.bytes += json.length;
  try {
    await dispatcher.sendBytes(ANSWER, json);
    return LATER;
  } finally {
    account.bytes -= json.length;
  }
}

/** Before a peer's table of responders, subscriptions or publishers takes `id`. */
export function checkRoom(table: Map<number, unknown>, id: number, what: string): void {
  if (table.has(id)) throw new MuxlineError('INVALID_ARGUMENT', `Two ${what} have the id ${id}`);
  if (table.size < MAX_REGISTRATIONS) return;
  throw new MuxlineError('LIMIT_EXCEEDED', `A peer may have ${MAX_REGISTRATIONS} ${what} at once`);
}

export function eventText(event: string, value: unknown): string {
  return JSON.stringify({ event, value });
}

export function sendEvent(dispatcher: Dispatcher, text: string): void {
  void mustArrive(dispatcher, dispatcher.sendString(ANSWER, text));
}
