// Requests on a trunk. They are the records that a hub exchanges with a peer, each hub being to the other
// both a requester and all of its own responders.

import { MuxlineError } from '../base/errors.js';
import { errorIn, fieldsOf, isCount, isFlag } from '../service/fields.js';
import { type Identity, isIdentity } from '../service/identity.js';
import type { HubContext } from '../service/member.js';
import type { RecordReader } from '../service/records.js';
import type { Call } from '../service/routing/routing.js';
import * as messages from '../services/requests/messages.js';
import { Assignee } from '../services/requests/node/assignments.js';
import { Exchange } from '../services/requests/node/exchange.js';
import { RoutedCall } from '../services/requests/node/routed-call.js';
import type { SharedWork } from './shared-responders.js';
import { STATE, type Trunk } from './trunk.js';

interface Holder {
  identity: Identity;
  connected: boolean;
}

const holder = fieldsOf<Holder>('a responder', { identity: isIdentity, connected: isFlag });
const recall = fieldsOf<{ id: number; count: number }>('a recall', { id: isCount, count: isCount });

/** Another hub's responder. */
export class StandIn extends Assignee {
  full = false;
  /** False if none of ours can be waiting for it. */
  #mayHaveQueued = false;
  #recalling = 0;

  constructor(
    private readonly link: TrunkRequests,
    readonly state: Holder,
    responder: ReturnType<typeof messages.responder>,
  ) {
    super(link.assignments, state, responder);
  }

  override get connected(): boolean {
    return this.state.connected && this.link.trunk.connected;
  }

  override take(call: Call): void {
    this.#mayHaveQueued = true;
    super.take(call);
  }

  /** Returns how many may come back. */
  recall(most: number): number {
    if (this.#recalling > 0 || !this.#mayHaveQueued || this.load === 0) return this.#recalling;
    const { link } = this;
    const count = Math.min(most, this.load);
    this.#recalling = count;
    this.#mayHaveQueued = false;
    link.records.flush();
    void link.trunk.tell(STATE, { type: 'recall', id: this.id, count }).then((returned) => {
      this.#recalling = 0;
      this.#mayHaveQueued ||= returned === count;
      link.work.recall(this.name);
    });
    return count;
  }
}

export class TrunkRequests extends Exchange {
  readonly forwarded = true;
  readonly #theirs = new Map<number, StandIn>();
  /** Calls that have had to wait and may be called back, with the responder that each is for. */
  readonly #movable = new WeakMap<RoutedCall, number>();

  constructor(
    readonly trunk: Trunk,
    hub: HubContext,
    readonly work: SharedWork,
  ) {
    super(trunk.dispatcher, hub);
  }

  listen(): void {
    const { trunk, dispatcher, work } = this;
    const about = (fields: unknown): StandIn | undefined =>
      this.#theirs.get(messages.aboutCall(fields).id);
    dispatcher.setHandler(
      messages.RECORDS,
      dispatcher.bytesCollectorGenerator((batch) => this.take(batch)),
      { delayResults: true },
    );
    dispatcher.setHandler(messages.BODY, ({ meta }) => this.takeBody(meta));
    dispatcher.setHandler(messages.REPLIES, ({ meta }) => this.assignments.takeReplies(meta));
    dispatcher.on('resume', () => {
      for (const standIn of this.#theirs.values()) standIn.employment?.freed();
    });
    trunk.on('responder', (fields) => this.#employ(messages.responder(fields), holder(fields)));
    trunk.on('retire', (fields) => {
      const { reason } = Object(fields);
      this.#retire(about(fields), reason && errorIn(reason));
    });
    trunk.on('full', (fields) => this.#setFull(about(fields), true));
    trunk.on('room', (fields) => this.#setFull(about(fields), false));
    trunk.on('recall', (fields) => this.#giveBack(recall(fields)));
    trunk.whenLost((error) => {
      this.abandon(this.#theirs.values(), error, error);
      for (const standIn of this.#theirs.values()) work.full.delete(standIn.name, standIn);
      for (const id of [...work.toldFull.keys()]) work.toldFull.delete(id, trunk);
    });
  }

  protected ask(record: RecordReader): void {
    const { trunk, work } = this;
    const { responder: id, from, body, bound } = record.header(messages.assignment);
    const worker = work.own.get(id);
    const to = worker && { peer: worker.identity.id };
    const call = new RoutedCall(this, record, { name: worker?.name ?? '', body }, to, from);
    if (this.hub.draining) call.fail(new MuxlineError('PEER_LOST', 'Its hub is shutting down'));
    else if (!worker) call.fail(new MuxlineError('NO_RESPONDER', 'The responder has closed'));
    else work.queues.route(call);
    if (call.waiting && !bound) this.#movable.set(call, id);
    if (!call.waiting || work.toldFull.get(id).has(trunk)) return;
    work.toldFull.add(id, trunk);
    void trunk.tell(STATE, { type: 'full', id });
  }

  /** The newest go, since the others are nearer their turn. Returns how many. */
  #giveBack({ id, count }: ReturnType<typeof recall>): number {
    const waits = (call: RoutedCall): boolean => call.waiting && this.#movable.get(call) === id;
    const calls = this.calls
      .toArray()
      .filter(waits)
      .sort((a, b) => b.id - a.id)
      .slice(0, count);
    const error = new MuxlineError('CANCELED', 'It was called back');
    for (const call of calls.reverse()) {
      call.onCancel?.(error);
      call.fail(error);
    }
    this.records.flush();
    return calls.length;
  }

  #employ(responder: ReturnType<typeof messages.responder>, state: Holder): void {
    let standIn = this.#theirs.get(responder.id);
    if (!standIn) {
      standIn = new StandIn(this, state, responder);
      standIn.onReturned = (call, error) => {
        const recalled = error.code === 'CANCELED';
        if (!recalled) this.#retire(standIn, error);
        if (!call.signal.aborted) this.work.queues.route(call, recalled ? undefined : error);
      };
      standIn.employment = this.work.add(standIn);
      this.#theirs.set(responder.id, standIn);
    }
    Object.assign(standIn.state, state);
    standIn.employment?.freed();
  }

  #setFull(standIn: StandIn | undefined, full: boolean): void {
    if (!standIn) return;
    standIn.full = full;
    this.work.full[full ? 'add' : 'delete'](standIn.name, standIn);
    standIn.employment?.freed();
  }

  #retire(standIn: StandIn | undefined, error: MuxlineError | undefined): void {
    if (!standIn) return;
    this.#theirs.delete(standIn.id);
    this.work.full.delete(standIn.name, standIn);
    standIn.employment?.end(error);
  }
}
