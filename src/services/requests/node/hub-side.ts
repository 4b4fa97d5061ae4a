import { coded, MuxlineError } from '../../../base/errors.js';
import { CONCURRENCY_RANGE, inRange, MAX_ROUTED_REQUESTS } from '../../../base/limits.js';
import { peerLost } from '../../../service/endings.js';
import { numbered } from '../../../service/fields.js';
import { checkRoom, type Handlers, onMessages } from '../../../service/handlers.js';
import { checkName, qualified } from '../../../service/identity.js';
import type { HubContext, Member } from '../../../service/member.js';
import type { RecordReader } from '../../../service/records.js';
import * as messages from '../messages.js';
import { Assignee } from './assignments.js';
import { Exchange } from './exchange.js';
import { RoutedCall } from './routed-call.js';

export function serveRequests(member: Member, hub: HubContext): void {
  const { dispatcher } = member;
  const requests = onMessages(
    dispatcher,
    () => new RequestsOfPeer(member, hub),
    HANDLERS,
    messages.RECORDS,
  );
  dispatcher.setHandler(messages.BODY, ({ meta }) => requests().takeBody(meta));
  dispatcher.setHandler(messages.REPLIES, ({ meta }) => requests().assignments.takeReplies(meta));
}

const HANDLERS: Handlers<RequestsOfPeer> = {
  [messages.RECORDS]: (peer, batch) => peer.take(batch),
  [messages.RESPOND]: (peer, _bytes, { meta }) => peer.employ(meta),
  [messages.RETIRE]: (peer, _bytes, { meta }) => peer.retire(numbered(meta).id),
};

function checkedAsk(value: unknown): messages.Ask {
  const ask = messages.ask(value);
  checkName(ask.name, "A request's name");
  return ask;
}

class RequestsOfPeer extends Exchange {
  readonly forwarded = false;
  readonly #workers = new Map<number, Assignee>();
  #mayAsk = false;

  constructor(
    private readonly member: Member,
    hub: HubContext,
  ) {
    super(member.dispatcher, hub);
    const changed = (): void => {
      for (const worker of this.#workers.values()) worker.employment?.changed();
    };
    member.dispatcher.on('disconnect', changed).on('resume', changed);
    member.onRenamed = changed;
    member.whenGone((error) => {
      const lost = (role: string): MuxlineError => peerLost(member.identity, role, error);
      this.abandon(this.#workers.values(), lost('requester'), lost('responder'));
    });
  }

  async employ(meta: unknown): Promise<void> {
    this.member.demand('requests:respond');
    const responder = messages.responder(meta);
    const { id, name, concurrency } = responder;
    checkRoom(this.#workers, id, 'responders');
    checkName(name, "A request's name");
    inRange('concurrency', concurrency, CONCURRENCY_RANGE);
    const worker = new Assignee(this.assignments, this.member, responder);
    const employment = this.hub.routing.employ(worker);
    this.#workers.set(id, worker);
    worker.employment = employment;
    employment.freed();
    await employment.known;
  }

  /** Resolves when the responder has every request that it was given. */
  retire(id: number): Promise<void> {
    this.#workers.get(id)?.employment?.end();
    this.#workers.delete(id);
    return this.flushed();
  }

  protected ask(record: RecordReader): void {
    const { identity } = this.member;
    const ask = record.header(checkedAsk);
    const call = new RoutedCall(this, record, ask, qualified(ask.to, identity), identity);
    try {
      if (!this.#mayAsk) this.member.demand('requests:send');
      this.#mayAsk = true;
      if (this.hub.draining) throw new MuxlineError('CLOSED', 'The hub is shutting down');
      if (this.calls.size > MAX_ROUTED_REQUESTS) {
        const why = `A peer may have ${MAX_ROUTED_REQUESTS} requests at the hub at once`;
        throw new MuxlineError('LIMIT_EXCEEDED', why);
      }
      this.hub.routing.route(call);
    } catch (error) {
      call.fail(coded(error, 'HANDLER_FAILED', 'The request could not be routed'));
    }
  }
}
