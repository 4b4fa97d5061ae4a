// The hub's side of a peer's calls.
import type { MuxlineError } from '../base/errors.js';
import { ANSWER, BYTES_ANSWER } from './caller.js';
import { mustArrive } from './endings.js';
import { fieldsOf, isCount, reasonOf } from './fields.js';
import type { Member } from './member.js';
import type { Scope } from './scopes.js';

/** The other end of a connection, as far as serving its calls needs. */
export type Counterpart = Pick<Member, 'dispatcher' | 'demand'>;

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

/** By handler name: the scope that it needs, if any, and what it does. */
export type Operations<Service, Who = Member> = Record<
  string,
  readonly [scope: Scope | undefined, run: (call: Invocation<Service, Who>) => unknown]
>;

/** From an operation that will call `answer` itself, and cannot fail any more. */
export const LATER = Symbol('later');

const ticketIn = fieldsOf<{ ticket: number }>('a call', { ticket: isCount });

export function serveOperations<Service, Who extends Counterpart>(
  member: Who,
  service: Service,
  operations: Operations<Service, Who>,
): void {
  const { dispatcher } = member;
  const handler = dispatcher.bytesCollectorGenerator((bytes, incoming) => {
    const [scope, run] = operations[incoming.name] as Operations<Service, Who>[string];
    const { ticket } = ticketIn(incoming.meta);
    let answered = false;
    const answer = (value: unknown): void => {
      if (answered) return;
      answered = true;
      const sent =
        value instanceof Uint8Array
          ? dispatcher.sendBytes(BYTES_ANSWER, value, { meta: { ticket } })
          : dispatcher.sendString(ANSWER, JSON.stringify({ ticket, value }));
      // An answer may be more than its caller takes, which fails that call alone.
      const sayWhyNot = (error: MuxlineError): Promise<void> =>
        dispatcher.sendString(ANSWER, JSON.stringify({ ticket, error: reasonOf(error) }));
      void mustArrive(dispatcher, sent.catch(sayWhyNot));
    };
    if (scope) member.demand(scope);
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
    if (result === LATER) return undefined;
    return result instanceof Promise ? result.then(answer) : answer(result);
  });
  for (const name of Object.keys(operations)) dispatcher.setHandler(name, handler);
}

export function eventText(event: string, value: unknown): string {
  return JSON.stringify({ event, value });
}

export function sendEvent({ dispatcher }: Counterpart, text: string): void {
  void mustArrive(dispatcher, dispatcher.sendString(ANSWER, text));
}
