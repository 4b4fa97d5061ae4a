// One subscription at the hub. It sends no more than the subscriber's buffer has room for. What
// waits here beyond that is bounded by the publishers' own buffers, or else by dropping the oldest.

import { IdleTimer } from '../../base/deadlines.js';
import { isEnding, MuxlineError, reasonOf } from '../../base/errors.js';
import { CHANNEL_BACKLOG_BYTES } from '../../base/limits.js';
import { Fifo } from '../../base/queues.js';
import { sendReport } from '../../service/endings.js';
import { type Identity, qualified, type Selector } from '../../service/identity.js';
import type { HubCore, Member } from '../../service/member.js';
import type { Publication, Subscriber } from '../../service/routing/routing.js';
import { costOf, deliverTo, type Subscribe } from './messages.js';

/** Above this, a delivery may be long on its way, and each part that arrives counts as progress. */
const LONG_BATCH_BYTES = 64 * 1024;

export class Outlet implements Subscriber {
  readonly own: boolean | undefined;
  readonly lasting: boolean | undefined;
  readonly from: Selector | undefined;
  readonly #handler: string;
  readonly #queue = new Fifo<{ publication: Publication; release?: () => void }>();
  #queuedBytes = 0;
  /** Sent, and not yet reported as taken. */
  #unreported = 0;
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

  constructor(
    private readonly member: Member,
    private readonly hub: HubCore,
    private readonly settings: Subscribe,
    readonly pattern: string,
    private readonly onClosed: () => void,
  ) {
    this.own = settings.own;
    this.lasting = settings.lasting;
    this.from = qualified(settings.from, member.identity);
    this.#stall = new IdleTimer(hub.platform.clock, hub.slowConsumerMs, () => this.#stalled());
    this.#handler = deliverTo(settings.id);
  }

  get identity(): Identity {
    return this.member.identity;
  }

  deliver(publication: Publication): Promise<void> | undefined {
    if (this.#closed) return undefined;
    const { overflow, bufferBytes, channel } = this.settings;
    const queue = this.#queue;
    this.#given++;
    if (queue.length === 0 && this.#unreported < bufferBytes) {
      this.#send(publication);
      return undefined;
    }
    // The hub, which publishes on channels too, has no buffer of its own to bound it.
    if (channel !== undefined && overflow === 'wait' && this.#queuedBytes > CHANNEL_BACKLOG_BYTES) {
      this.#finish(
        new MuxlineError('SLOW_CONSUMER', `A listener left ${CHANNEL_BACKLOG_BYTES} bytes unread`),
      );
      return undefined;
    }
    if (queue.length === 0) this.restartStall();
    this.#queuedBytes += costOf(publication.batch);
    if (overflow === 'wait') return new Promise((release) => queue.push({ publication, release }));
    queue.push({ publication });
    while (queue.length > 1 && this.#queuedBytes > bufferBytes) {
      this.#dropped += this.#shift().count;
      this.#settle();
    }
    return undefined;
  }

  flushed(): Promise<void> {
    const upTo = this.#given;
    if (this.#settled >= upTo || this.settings.overflow === 'latest') return Promise.resolve();
    return new Promise((resolve) => this.#flushes.push({ upTo, resolve }));
  }

  end(error?: MuxlineError): void {
    this.#ending ??= { error };
    this.#advance();
  }

  took(bytes: number): void {
    this.#unreported = Math.max(0, this.#unreported - bytes);
    this.#stall.moved();
    this.#advance();
  }

  /** While the subscriber's link is down its clock stands still, and after a resume it starts anew. */
  restartStall(): void {
    this.#stall.moved();
    if (!this.#closed && this.settings.overflow === 'wait') this.#stall.start();
  }

  /** Lets go of all that waits, and tells the subscriber nothing. */
  close(): void {
    this.#stop();
    for (const { resolve } of this.#flushes.takeAll()) resolve();
  }

  #stop(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#stall.stop();
    while (this.#queue.length > 0) {
      this.#shift();
      this.#settle();
    }
    this.onClosed();
  }

  #advance(): void {
    while (this.#queue.length > 0 && this.#unreported < this.settings.bufferBytes) {
      this.#send(this.#shift());
    }
    if (this.#ending && this.#queue.length === 0) this.#finish(this.#ending.error);
  }

  #shift(): Publication {
    const { publication, release } = this.#queue.shift() as {
      publication: Publication;
      release?: () => void;
    };
    this.#queuedBytes -= costOf(publication.batch);
    release?.();
    return publication;
  }

  #send({ topic, from, batch, retained }: Publication): void {
    const meta = {
      number: this.#number++,
      topic: this.settings.channel === undefined ? topic : this.settings.topic,
      from,
      dropped: this.#dropped || undefined,
      retained,
    };
    const onProgress = batch.length > LONG_BATCH_BYTES ? () => this.#stall.moved() : undefined;
    this.#dropped = 0;
    this.#unreported += costOf(batch);
    this.member.dispatcher.sendBytes(this.#handler, batch, { meta, onProgress }).then(
      () => {
        if (this.#queue.length > 0) this.#stall.moved();
        this.#settle();
      },
      (error: MuxlineError) => {
        this.#settle();
        // A subscriber that closes takes its handler away before we hear of it.
        if (isEnding(error) || error.code === 'NO_HANDLER') this.close();
        else this.#finish(error);
      },
    );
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
    if (this.#queue.length === 0 || !this.member.connected) return;
    const why =
      `The subscription to "${this.settings.topic}" was full and unread for ${this.hub.slowConsumerMs} ms. ` +
      "Read it sooner, or subscribe with overflow: 'latest'";
    this.#finish(new MuxlineError('SLOW_CONSUMER', why));
  }
}
