// One subscription at the hub. It sends no more than the subscriber's buffer has room for. What
// waits here beyond that is bounded by the publishers' own buffers, or else by dropping the oldest.

import { IdleTimer } from '../../base/deadlines.js';
import { isEnding, MuxlineError, reasonOf } from '../../base/errors.js';
import { CHANNEL_BACKLOG_BYTES } from '../../base/limits.js';
import { Fifo } from '../../base/queues.js';
import { sendReport } from '../../service/endings.js';
import type { Identity, Selector } from '../../service/identity.js';
import type { HubCore, Member } from '../../service/member.js';
import type { Kept, Publication, Subscriber } from '../../service/routing/routing.js';
import type { Deliveries, Held, Sending } from './deliveries.js';
import { costOf, deliverTo, type Subscribe } from './messages.js';

/** Above this, a delivery may be long on its way, and each part that arrives counts as progress. */
const LONG_BATCH_BYTES = 64 * 1024;

export class Outlet implements Subscriber, Sending {
  readonly own: boolean | undefined;
  readonly lasting: boolean | undefined;
  readonly from: Selector | undefined;
  ready = false;
  blocked = false;
  readonly #handler: string;
  /** The retained messages that it has yet to get, and the first of them once that is found. */
  #kept: Kept | undefined;
  #nextKept: Publication | undefined;
  readonly #queue = new Fifo<Held>();
  #queuedBytes = 0;
  /** Sent, and not yet reported as taken. */
  #unreported = 0;
  #underWay = 0;
  #number = 0;
  /** Messages dropped since the last delivery. */
  #dropped = 0;
  /** Publications given to it, and those of them that have arrived or never will. */
  #given = 0;
  #settled = 0;
  readonly #flushes = new Fifo<{ upTo: number; resolve(): void }>();
  #ending: { error: MuxlineError | undefined } | undefined;
  #closed = false;
  readonly #stall: IdleTimer;
  #progressSeen = 0;

  constructor(
    private readonly member: Member,
    private readonly hub: HubCore,
    private readonly deliveries: Deliveries,
    private readonly settings: Subscribe,
    readonly pattern: string,
    private readonly onClosed: () => void,
  ) {
    this.own = settings.own;
    this.lasting = settings.lasting;
    this.from = hub.hubs.qualified(settings.from, member.identity);
    this.#stall = new IdleTimer(hub.platform.clock, hub.slowConsumerMs, () => this.#stalled());
    this.#handler = deliverTo(settings.id);
  }

  get identity(): Identity {
    return this.member.identity;
  }

  get topics(): readonly string[] | undefined {
    return this.settings.channel === undefined ? this.member.grant.topics : undefined;
  }

  begin(kept: Kept): void {
    this.#kept = kept;
    this.deliveries.wake(this);
    if (this.#kept) this.restartStall();
  }

  deliver(publication: Publication): Promise<void> | undefined {
    if (this.#closed) return undefined;
    const { account } = this.member;
    this.#given++;
    if (!this.#behind && this.#hasRoom && this.deliveries.admits(publication, this.#underWay))
      if (account.now(() => this.#send(publication))) return undefined;
    const { overflow, bufferBytes, channel } = this.settings;
    // The hub, which publishes on channels too, has no buffer of its own to bound it.
    if (channel !== undefined && overflow === 'wait' && this.#queuedBytes > CHANNEL_BACKLOG_BYTES) {
      this.#finish(
        new MuxlineError('SLOW_CONSUMER', `A listener left ${CHANNEL_BACKLOG_BYTES} bytes unread`),
      );
      return undefined;
    }
    const queue = this.#queue;
    const before = account.bytes;
    const held = this.deliveries.hold(publication, overflow === 'wait');
    const wait = held.released?.promise;
    if (!this.#behind) this.restartStall();
    queue.push(held);
    this.#queuedBytes += costOf(publication.batch);
    while (!wait && queue.length > 1 && (this.#queuedBytes > bufferBytes || account.overdrawn)) {
      this.#dropped += this.#shift().count;
      this.#settle();
    }
    if (
      account.overdrawn &&
      (account.bytes > before || (wait && this.deliveries.inheritedBytes > 0))
    )
      this.#finish(account.refusal('Have fewer subscriptions that overlap, or read them sooner'));
    else if (this.#hasRoom && queue.length === 1) this.deliveries.wake(this);
    return wait;
  }

  step(): 'more' | 'blocked' | 'done' {
    if (this.#kept && !this.#nextKept) {
      const { done, value } = this.#kept.next();
      if (done) this.#kept = undefined;
      else if (value) this.#nextKept = value;
      else return 'more';
    }
    const next = this.#nextKept ?? this.#queue.first?.publication;
    if (!next && this.#ending) this.#finish(this.#ending.error);
    if (!next || !this.#hasRoom) return 'done';
    if (!this.deliveries.admits(next, this.#underWay)) return 'blocked';
    if (this.#nextKept) this.#nextKept = undefined;
    else this.#shift();
    this.#send(next);
    return 'more';
  }

  flushed(): Promise<void> {
    const upTo = this.#given;
    if (this.#settled >= upTo || this.settings.overflow === 'latest') return Promise.resolve();
    return new Promise((resolve) => this.#flushes.push({ upTo, resolve }));
  }

  end(error?: MuxlineError): void {
    this.#ending ??= { error };
    this.deliveries.wake(this);
  }

  took(bytes: number): void {
    this.#unreported = Math.max(0, this.#unreported - bytes);
    this.#stall.moved();
    if (this.#behind) this.deliveries.wake(this);
  }

  /** While the subscriber's link is down its clock stands still, and after a resume it starts anew. */
  restartStall(): void {
    this.#stall.moved();
    this.#progressSeen = this.deliveries.progress;
    if (!this.#closed && this.settings.overflow === 'wait') this.#stall.start();
  }

  /** Lets go of all that waits, and tells the subscriber nothing. */
  close(): void {
    this.#stop();
    for (const { resolve } of this.#flushes.takeAll()) resolve();
  }

  get #behind(): boolean {
    return this.#queue.length > 0 || this.#kept !== undefined;
  }

  get #hasRoom(): boolean {
    return this.#unreported < this.settings.bufferBytes;
  }

  #stop(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#stall.stop();
    this.#kept = this.#nextKept = undefined;
    while (this.#queue.length > 0) {
      this.#shift();
      this.#settle();
    }
    this.onClosed();
  }

  #shift(): Publication {
    const held = this.#queue.shift() as Held;
    this.#queuedBytes -= costOf(held.publication.batch);
    this.deliveries.release(held);
    return held.publication;
  }

  #send({ topic, from, batch, retained }: Publication): void {
    const meta = {
      number: this.#number++,
      topic: this.settings.channel === undefined ? topic : this.settings.topic,
      from,
      dropped: this.#dropped || undefined,
      retained,
    };
    const onProgress = batch.length > LONG_BATCH_BYTES ? () => this.#moved() : undefined;
    const { length } = batch;
    const settled = (error?: unknown): void =>
      this.#arrived(length, retained, error as MuxlineError | undefined);
    this.#dropped = 0;
    this.#unreported += costOf(batch);
    this.#underWay++;
    this.deliveries.sent(length);
    this.member.dispatcher
      .sendBytes(this.#handler, batch, { meta, onProgress })
      .then(settled, settled);
  }

  #moved(): void {
    this.deliveries.progress++;
    this.#stall.moved();
  }

  #arrived(bytes: number, retained: boolean | undefined, error: MuxlineError | undefined): void {
    // A subscriber that closes takes its handler away before we hear of it.
    if (error && (isEnding(error) || error.code === 'NO_HANDLER')) this.close();
    else if (error) this.#finish(error);
    else if (this.#behind) this.#stall.moved();
    this.#underWay--;
    this.deliveries.settled(bytes);
    // No publisher waits for one that was kept from before.
    if (!retained) this.#settle();
    if (this.blocked && this.#underWay === 0) this.deliveries.wake(this);
  }

  #settle(): void {
    this.#settled++;
    const flushes = this.#flushes;
    while (flushes.first && flushes.first.upTo <= this.#settled) flushes.shift()?.resolve();
  }

  #finish(error: MuxlineError | undefined): void {
    if (this.#closed) return;
    if (error) this.close();
    else this.#stop();
    const { dispatcher } = this.member;
    const meta = {
      end: this.#number,
      error: reasonOf(error),
    };
    void sendReport(dispatcher, this.#handler, meta);
  }

  #stalled(): void {
    if (!this.#behind || !this.member.connected) return;
    // It only waits for its turn, behind the peer's other subscriptions.
    if (this.ready || (this.#hasRoom && this.deliveries.progress > this.#progressSeen)) {
      this.restartStall();
      return;
    }
    const why =
      `The subscription to "${this.settings.topic}" was full and unread for ${this.hub.slowConsumerMs} ms. ` +
      "Read it sooner, or subscribe with overflow: 'latest'";
    this.#finish(new MuxlineError('SLOW_CONSUMER', why));
  }
}
