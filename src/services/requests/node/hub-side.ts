import { MuxlineError } from '../../../base/errors.js';
import { CONCURRENCY_RANGE, inRange, MAX_ROUTED_REQUESTS } from '../../../base/limits.js';
import { defineService } from '../../../service/define.js';
import { peerLost } from '../../../service/endings.js';
import { numbered } from '../../../service/fields.js';
import { checkName } from '../../../service/identity.js';
import type { HubCore, Member } from '../../../service/member.js';
import { checkRoom, type Operations, serveOperations } from '../../../service/operations.js';
import type { RecordReader } from '../../../service/records.js';
import * as messages from '../messages.js';
import { ConnectedResponder } from './assignments.js';
import { Exchange } from './exchange.js';
import { RoutedCall } from './routed-call.js';

export const requestsAtHub = defineService({
  name: 'muxline/requests',
  scopes: ['requests:send', 'requests:respond'],
  hub: (hub) =>
    hub.onFirstUse((member) => {
      const { dispatcher, account } = member;
      const requests = new RequestsOfPeer(member, hub.core);
      serveOperations(member, requests, OPERATIONS);
      const take = dispatcher.bytesCollectorGenerator((batch) =>
        account.inTurn(() => account.inSlices(requests.take(batch))),
      );
      dispatcher.setHandler(messages.RECORDS, take, { delayResults: true });
      dispatcher.setHandler(messages.BODY, ({ meta }) => requests.takeBody(meta));
      dispatcher.setHandler(messages.REPLIES, ({ meta }) => requests.assignments.takeReplies(meta));
    }),
});

const OPERATIONS: Operations<RequestsOfPeer> = {
  [messages.RESPOND]: ['requests:respond', ({ service, args }) => service.register(args)],
  [messages.RESPOND_ALONE]: ['requests:respond', ({ service, args }) => service.register(args)],
  [messages.RETIRE]: [undefined, ({ service, args }) => service.retire(numbered(args).id)],
};

function checkedAsk(value: unknown): messages.Ask {
  const ask = messages.ask(value);
  checkName(ask.name, "A request's name");
  return ask;
}

class RequestsOfPeer extends Exchange {
  readonly forwarded = false;
  readonly #responders = new Map<number, ConnectedResponder>();
  /** Most requests have the name of the last. */
  #allowed: string | undefined;

  constructor(
    private readonly member: Member,
    hub: HubCore,
  ) {
    super(member.dispatcher, hub);
    const { account } = member;
    const changed = (): unknown =>
      account.each(this.#responders.values(), ({ registration }) => registration?.changed());
    member.dispatcher.on('disconnect', changed).on('resume', changed);
    member.onRenamed = changed;
    member.whenGone((error) => {
      const lost = (role: string): MuxlineError => peerLost(member.identity, role, error);
      void account.inSlices(
        this.abandon(this.#responders.values(), lost('requester'), lost('responder')),
      );
    });
  }

  async register(meta: unknown): Promise<void> {
    const offer = messages.responder(meta);
    const { id, name, concurrency } = offer;
    checkRoom(this.#responders, id, 'responders');
    this.member.demand('requests:respond', checkName(name, "A request's name"));
    inRange('concurrency', concurrency, CONCURRENCY_RANGE);
    const responder = new ConnectedResponder(this.assignments, this.member, offer);
    const registration = this.hub.routing.register(responder);
    this.#responders.set(id, responder);
    responder.registration = registration;
    registration.freed();
    await registration.known?.catch((error) => {
      void this.retire(id);
      throw error;
    });
  }

  /** Resolves when the responder has every request that it was given. */
  retire(id: number): Promise<void> {
    this.#responders.get(id)?.registration?.end();
    this.#responders.delete(id);
    return this.flushed();
  }

  protected ask(record: RecordReader): void {
    const { identity, account } = this.member;
    const { hubs, routing, draining } = this.hub;
    const ask = record.header(checkedAsk);
    if (ask.name !== this.#allowed) this.member.demand('requests:send', ask.name);
    this.#allowed = ask.name;
    if (draining) throw new MuxlineError('CLOSED', 'The hub is shutting down');
    if (this.calls.size >= MAX_ROUTED_REQUESTS) {
      const why = `A peer may have ${MAX_ROUTED_REQUESTS} requests at the hub at once`;
      throw new MuxlineError('LIMIT_EXCEEDED', why);
    }
    const call = new RoutedCall(this, record, ask, hubs.qualified(ask.to, identity), identity);
    routing.route(call);
    if (!call.waiting) return;
    if (!account.overdrawn) {
      call.chargeTo(account);
      return;
    }
    const error = account.refusal('Have fewer requests wait for a responder');
    call.onCancel?.(error);
    throw error;
  }
}
