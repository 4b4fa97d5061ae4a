// Requests on a trunk. They are the records that a hub exchanges with a peer, each hub being to the other
// both a requester and all of its own responders.

import { MuxlineError } from '../base/errors.js';
import type { SetMap } from '../base/tables.js';
import { atOnce } from '../service/account.js';
import { errorIn, fieldsOf, isCount, isFlag } from '../service/fields.js';
import { type Identity, isIdentity } from '../service/identity.js';
import type { HubCore } from '../service/member.js';
import type { RecordReader } from '../service/records.js';
import type { RequestQueues } from '../service/routing/request-queues.js';
import type { Call, Registration, RoutedResponder } from '../service/routing/routing.js';
import * as messages from '../services/requests/messages.js';
import { ConnectedResponder } from '../services/requests/node/assignments.js';
import { Exchange } from '../services/requests/node/exchange.js';
import { RoutedCall } from '../services/requests/node/routed-call.js';
import { STATE, type Trunk } from './trunk.js';

/** What all trunks of a hub share. */
export interface SharedTables {
  readonly queues: RequestQueues;
  /** This hub's responders, by the number that the others know them by. */
  readonly own: Map<number, RoutedResponder>;
  /** For each of those: the hubs that have been told that it is full. */
  readonly toldFull: SetMap<number, Trunk>;
  /** Other hubs' responders that are full, by name. */
  readonly full: SetMap<string, RemoteResponder>;
  /** Any hub's responder. */
  add(responder: RoutedResponder): Registration;
  /** Calls back as many of the requests that wait elsewhere as there is room for. */
  recall(name: string): void;
}

interface Holder {
  identity: Identity;
  connected: boolean;
}

const holder = fieldsOf<Holder>('a responder', { identity: isIdentity, connected: isFlag });
const recall = fieldsOf<{ id: number; count: number }>('a recall', { id: isCount, count: isCount });

/** Another hub's responder. */
export class RemoteResponder extends ConnectedResponder {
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
      link.shared.recall(this.name);
    });
    return count;
  }
}

export class TrunkRequests extends Exchange {
  readonly forwarded = true;
  readonly #theirs = new Map<number, RemoteResponder>();
  /** Calls that have had to wait and may be called back, with the responder that each is for. */
  readonly #movable = new WeakMap<RoutedCall, number>();

  constructor(
    readonly trunk: Trunk,
    hub: HubCore,
    readonly shared: SharedTables,
  ) {
    super(trunk.dispatcher, hub);
  }

  listen(): void {
    const { trunk, dispatcher, shared } = this;
    const about = (fields: unknown): RemoteResponder | undefined =>
      this.#theirs.get(messages.aboutCall(fields).id);
    dispatcher.setHandler(
      messages.RECORDS,
      dispatcher.bytesCollectorGenerator((batch) => atOnce(this.take(batch))),
      { delayResults: true },
    );
    dispatcher.setHandler(messages.BODY, ({ meta }) => this.takeBody(meta));
    dispatcher.setHandler(messages.REPLIES, ({ meta }) => this.assignments.takeReplies(meta));
    dispatcher.on('resume', () => {
      for (const remote of this.#theirs.values()) remote.registration?.freed();
    });
    trunk.on('responder', (fields) => this.#register(messages.responder(fields), holder(fields)));
    trunk.on('retire', (fields) => {
      const { reason } = Object(fields);
      this.#retire(about(fields), reason && errorIn(reason));
    });
    trunk.on('full', (fields) => this.#setFull(about(fields), true));
    trunk.on('room', (fields) => this.#setFull(about(fields), false));
    trunk.on('recall', (fields) => this.#giveBack(recall(fields)));
    trunk.whenLost((error) => {
      atOnce(this.abandon(this.#theirs.values(), error, error));
      for (const remote of this.#theirs.values()) shared.full.delete(remote.name, remote);
      for (const id of [...shared.toldFull.keys()]) shared.toldFull.delete(id, trunk);
    });
  }

  protected ask(record: RecordReader): void {
    const { trunk, shared } = this;
    const { responder: id, from, body, bound } = record.header(messages.assignment);
    const responder = shared.own.get(id);
    const to = responder && { peer: responder.identity.id };
    const call = new RoutedCall(this, record, { name: responder?.name ?? '', body }, to, from);
    if (this.hub.draining) call.fail(new MuxlineError('PEER_LOST', 'Its hub is shutting down'));
    else if (!responder) call.fail(new MuxlineError('NO_RESPONDER', 'The responder has closed'));
    else shared.queues.route(call);
    if (call.waiting && !bound) this.#movable.set(call, id);
    if (!call.waiting || shared.toldFull.get(id).has(trunk)) return;
    shared.toldFull.add(id, trunk);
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

  #register(responder: ReturnType<typeof messages.responder>, state: Holder): void {
    let remote = this.#theirs.get(responder.id);
    if (!remote) {
      remote = new RemoteResponder(this, state, responder);
      remote.onReturned = (call, error) => {
        const recalled = error.code === 'CANCELED';
        if (!recalled) this.#retire(remote, error);
        if (!call.signal.aborted) this.shared.queues.route(call, recalled ? undefined : error);
      };
      remote.registration = this.shared.add(remote);
      this.#theirs.set(responder.id, remote);
    }
    Object.assign(remote.state, state);
    remote.registration?.freed();
  }

  #setFull(remote: RemoteResponder | undefined, full: boolean): void {
    if (!remote) return;
    remote.full = full;
    this.shared.full[full ? 'add' : 'delete'](remote.name, remote);
    remote.registration?.freed();
  }

  #retire(remote: RemoteResponder | undefined, error: MuxlineError | undefined): void {
    if (!remote) return;
    this.#theirs.delete(remote.id);
    this.shared.full.delete(remote.name, remote);
    remote.registration?.end(error);
  }
}
