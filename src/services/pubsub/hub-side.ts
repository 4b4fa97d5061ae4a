import { type ByteOps, NO_BYTES } from '../../base/byte-ops.js';
import { coded, invalidArgument, MuxlineError } from '../../base/errors.js';
import { BUFFER_RANGE, inRange, MAX_WILDCARDS } from '../../base/limits.js';
import { heldCostOf, type Steps } from '../../service/account.js';
import { isChannel, scopeOf, topicOf } from '../../service/channels.js';
import { defineService } from '../../service/define.js';
import { peerLost, sendReport } from '../../service/endings.js';
import { ignore, numbered } from '../../service/fields.js';
import { checkName } from '../../service/identity.js';
import type { HubCore, Member } from '../../service/member.js';
import {
  checkRoom,
  type Invocation,
  LATER,
  type Operations,
  serveOperations,
} from '../../service/operations.js';
import { RecordReader } from '../../service/records.js';
import type { Published, Topic } from '../../service/routing/routing.js';
import { Deliveries } from './deliveries.js';
import * as messages from './messages.js';
import { BATCH_BYTES, costOf, KIND } from './messages.js';
import { Outlet } from './outlet.js';

export const pubsubAtHub = defineService({
  name: 'muxline/pubsub',
  scopes: ['pubsub:publish', 'pubsub:subscribe'],
  hub: (hub) =>
    hub.onFirstUse((member) =>
      serveOperations(member, new PubSubOfPeer(member, hub.core), OPERATIONS),
    ),
});

const OPERATIONS: Operations<PubSubOfPeer> = {
  [messages.SUBSCRIBE]: [
    undefined,
    ({ service, args }) => service.subscribe(messages.subscribe(args)),
  ],
  [messages.UNSUBSCRIBE]: [
    undefined,
    ({ service, args }) => service.outlets.get(numbered(args).id)?.close(),
  ],
  [messages.TOOK]: [
    undefined,
    ({ service, args }) => {
      const { id, bytes } = messages.took(args);
      service.outlets.get(id)?.took(bytes);
    },
    true,
  ],
  [messages.OPEN]: [
    'pubsub:publish',
    ({ service, args, signal }) => service.open(messages.open(args), signal),
  ],
  [messages.OPEN_ALONE]: [
    'pubsub:publish',
    ({ service, args, signal }) => service.open(messages.open(args), signal, true),
  ],
  [messages.AWAIT_PUBLISHER]: [
    undefined,
    ({ service, args, signal }) => service.awaitPublisher(numbered(args).id, signal),
  ],
  [messages.ABANDON]: [undefined, ({ service, args }) => service.abandon(numbered(args).id)],
  [messages.PUBLISH]: [
    'pubsub:publish',
    (call) => call.member.account.inSlices(call.service.publishOnce(call)),
  ],
};

/** An open publisher at the hub. */
interface Inlet extends messages.Open {
  /** Undefined while it waits for subscribers. */
  place: Topic | undefined;
  /** Its messages so far, which is the id that its next record must have. */
  sent: number;
  unreported: number;
}

/** Checks a batch once, for all its subscribers. Ids in sequence show that none went missing. */
class Survey {
  count = 0;
  retain: Uint8Array | undefined;
  readonly #record: RecordReader;

  constructor(
    ops: ByteOps,
    private readonly batch: Uint8Array,
    private readonly firstId: number,
    private readonly only: number | undefined,
  ) {
    if (batch.length === 0) throw invalidArgument('A batch is empty');
    this.#record = new RecordReader(ops, batch);
  }

  /** Through about as much as a usual batch. Returns whether more is left. */
  goOn(): boolean {
    const { batch, firstId, only } = this;
    const record = this.#record;
    for (
      const until = record.end + BATCH_BYTES;
      record.end < until && record.next();
      this.count++
    ) {
      const { kind, id } = record;
      if (id !== (firstId + this.count) % 2 ** 32)
        throw invalidArgument('An earlier message is missing');
      if (only ? kind !== only : kind !== KIND.message && kind !== KIND.retain)
        throw invalidArgument(`A record of kind ${kind} cannot be published`);
      record.parsedMeta();
      if (kind !== KIND.retain) continue;
      this.retain = record.payload.length > 0 ? batch.subarray(record.start, record.end) : NO_BYTES;
    }
    return record.end < batch.length;
  }
}

class PubSubOfPeer {
  readonly outlets = new Map<number, Outlet>();
  readonly #inlets = new Map<number, Inlet>();
  #wildcards = 0;
  readonly #deliveries: Deliveries;

  constructor(
    private readonly member: Member,
    private readonly hub: HubCore,
  ) {
    const { account } = member;
    this.#deliveries = new Deliveries(account, hub.routing.presence);
    member.dispatcher.on('resume', () => {
      for (const outlet of this.outlets.values()) outlet.restartStall();
    });
    member.whenGone((error) => {
      void account.each(this.outlets.values(), (outlet) => outlet.close());
      const lost = peerLost(member.identity, 'publisher', error);
      // To subscribers, only the last of a topic's makes a difference.
      const last = new Map(
        [...this.#inlets.values()].flatMap((each) => (each.place ? [[each.topic, each]] : [])),
      );
      void account.each(this.#inlets.values(), (inlet) => {
        if (last.get(inlet.topic) !== inlet) inlet.place?.withdraw();
        void this.#end(inlet, lost);
      });
    });
  }

  async subscribe(settings: messages.Subscribe): Promise<void> {
    const { id, topic, bufferBytes, channel } = settings;
    if (channel !== undefined && !isChannel(channel))
      throw invalidArgument(`There is no channel "${channel}"`);
    this.member.demand(channel ? scopeOf(channel) : 'pubsub:subscribe');
    checkRoom(this.outlets, id, 'subscriptions');
    checkName(topic, 'A topic');
    // A wildcard hears those of its topics that the token reaches.
    if (!channel && !topic.includes('*')) this.member.demand('pubsub:subscribe', topic);
    inRange('bufferBytes', bufferBytes, BUFFER_RANGE);
    const wildcards = topic.split('*').length - 1;
    if (this.#wildcards + wildcards > MAX_WILDCARDS)
      throw new MuxlineError(
        'LIMIT_EXCEEDED',
        `A peer's patterns may have ${MAX_WILDCARDS} wildcards in all`,
      );
    let unsubscribe: (() => void) | undefined;
    const outlet = new Outlet(
      this.member,
      this.hub,
      this.#deliveries,
      settings,
      channel ? topicOf(channel, topic) : topic,
      () => {
        this.outlets.delete(id);
        this.#wildcards -= wildcards;
        unsubscribe?.();
      },
    );
    this.outlets.set(id, outlet);
    this.#wildcards += wildcards;
    try {
      unsubscribe = await this.hub.routing.subscribe(outlet);
    } catch (error) {
      outlet.close();
      throw error;
    }
    if (this.outlets.get(id) !== outlet) unsubscribe();
  }

  /** Also resolves once the subscription has ended, for whatever reason. */
  async awaitPublisher(id: number, signal: AbortSignal): Promise<void> {
    const outlet = this.outlets.get(id);
    if (outlet) await this.hub.routing.awaitPublisher(outlet, signal);
  }

  async open(settings: messages.Open, signal: AbortSignal, exclusive = false): Promise<void> {
    const { id, topic, subscribers, bufferBytes } = settings;
    const { dispatcher, identity, account } = this.member;
    checkRoom(this.#inlets, id, 'publishers');
    this.member.demand('pubsub:publish', messages.checkTopic(topic));
    inRange('bufferBytes', bufferBytes, BUFFER_RANGE);
    const inlet: Inlet = { ...settings, place: undefined, sent: 0, unreported: 0 };
    this.#inlets.set(id, inlet);
    try {
      inlet.place = await this.hub.routing.open(
        { topic, from: identity, exclusive },
        subscribers,
        signal,
      );
    } catch (error) {
      this.#remove(inlet);
      throw error;
    }
    if (this.#inlets.get(id) !== inlet) return inlet.place.withdraw();
    dispatcher.setHandler(
      messages.sendTo(id),
      dispatcher.bytesCollectorGenerator((batch) =>
        account.inTurn(() => account.inSlices(this.#take(inlet, batch))),
      ),
    );
  }

  /** The publisher has failed, or has given up waiting. */
  abandon(id: number): void {
    const inlet = this.#inlets.get(id);
    if (!inlet) return;
    if (inlet.sent === 0) inlet.place?.withdraw();
    void this.#end(inlet, peerLost(this.member.identity, 'publisher', { message: 'it failed' }));
  }

  /** A publication that has to wait holds no callback, which would hold up other topics, unless very many wait. */
  *publishOnce({ args, bytes: batch, answer }: Invocation<unknown>): Steps<unknown> {
    const topic = messages.checkTopic(Object(args).topic);
    if (this.member.grant.topics) this.member.demand('pubsub:publish', topic);
    const { held } = yield* this.#publish(topic, batch, 0);
    if (!held || this.member.account.halfUsed) return held?.then(ignore);
    void held.then(() => answer(undefined));
    return LATER;
  }

  /** Returns at once, but for the end or if very much waits: it is the reports of room that slow a publisher. */
  *#take(inlet: Inlet, batch: Uint8Array): Steps<Promise<void> | undefined> {
    if (this.#inlets.get(inlet.id) !== inlet) throw invalidArgument('The publisher has ended');
    const cost = costOf(batch);
    try {
      if (batch[0] === KIND.end) {
        yield* this.#survey(batch, inlet.sent, KIND.end);
        return this.#end(inlet);
      }
      const { count, held } = yield* this.#publish(inlet.topic, batch, inlet.sent);
      inlet.sent += count;
      if (held) void held.then(() => this.#passedOn(inlet, cost));
      else this.#passedOn(inlet, cost);
      return this.member.account.halfUsed ? held?.then(ignore) : undefined;
    } catch (thrown) {
      const error = coded(thrown, 'HANDLER_FAILED', 'The messages could not be published');
      void this.#end(inlet, peerLost(this.member.identity, 'publisher', error));
      throw error;
    }
  }

  /** What has to wait for slow subscribers is charged to this peer meanwhile. */
  *#publish(
    topic: string,
    batch: Uint8Array,
    firstId: number,
  ): Steps<Pick<Published, 'held'> & { count: number }> {
    const { identity: from, account } = this.member;
    if (account.overdrawn) throw account.refusal('Its subscribers are slow: await each send');
    const { count, retain } = yield* this.#survey(batch, firstId);
    const { held } = this.hub.routing.publish({ topic, from, batch, count }, retain);
    if (held) {
      const cost = heldCostOf(batch);
      account.bytes += cost;
      void held.then(() => {
        account.bytes -= cost;
      });
    }
    return { count, held };
  }

  *#survey(batch: Uint8Array, firstId: number, only?: number): Steps<Survey> {
    const survey = new Survey(this.hub.platform.ops, batch, firstId, only);
    while (survey.goOn()) yield;
    return survey;
  }

  #passedOn(inlet: Inlet, cost: number): void {
    inlet.unreported += cost;
    if (inlet.unreported < messages.REPORT_SHARE * inlet.bufferBytes) return;
    const { dispatcher } = this.member;
    const meta = { id: inlet.id, bytes: inlet.unreported };
    void sendReport(dispatcher, messages.TOOK, meta);
    inlet.unreported = 0;
  }

  async #end(inlet: Inlet, error?: MuxlineError): Promise<void> {
    this.#remove(inlet);
    await inlet.place?.end(error);
  }

  #remove(inlet: Inlet): void {
    if (this.#inlets.get(inlet.id) !== inlet) return;
    this.#inlets.delete(inlet.id);
    this.member.dispatcher.removeHandler(messages.sendTo(inlet.id));
  }
}
