// A peer's responders, and the requests that they are working on.

import { ByteReader } from '../../base/byte-reader.js';
import { type Deferred, deferred } from '../../base/deadlines.js';
import { invalidArgument, isEnding, MuxlineError } from '../../base/errors.js';
import { CONCURRENCY_RANGE, inRange } from '../../base/limits.js';
import { Workload } from '../../base/slots.js';
import { IdTable } from '../../base/tables.js';
import { isThenable } from '../../dispatcher/arguments.js';
import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import { openSource } from '../../dispatcher/streams.js';
import type { Source } from '../../dispatcher/types.js';
import { sendReport, tooOldFor } from '../../service/endings.js';
import { errorIn } from '../../service/fields.js';
import { checkName } from '../../service/identity.js';
import type { ServicePlatform } from '../../service/message.js';
import { checkWholeSize } from '../../service/message.js';
import type { Batcher } from '../../service/records.js';
import { type RecordReader, sizeOf } from '../../service/records.js';
import * as messages from './messages.js';
import { KIND } from './messages.js';
import {
  isMany,
  type Replies,
  release,
  repliesOf,
  replyOf,
  responderFailure,
  streamsIn,
} from './reply.js';
import { type Reply, writeReplies } from './reply-stream.js';
import { Job, Request } from './request.js';

/** What `respond` takes. */
export interface RespondOptions {
  /** How many requests it takes at once; 256 by default. Others wait at the hub. */
  concurrency?: number;
  /** Fails if the name has a responder, and keeps any other out. */
  exclusive?: boolean;
}

/** Returns the reply, or the replies. What it throws goes to the requester. */
export type RequestHandler<Readable> = (request: Request<Readable>) => Replies | Promise<Replies>;

/** A handler that is taking requests. It is restored after a rejoin. */
export interface Responder {
  /** Of the requests that it takes. */
  readonly name: string;
  /** Resolves when it takes no more requests: with an error, unless that was asked for. */
  readonly closed: Promise<MuxlineError | undefined>;
  /** Resolves when the hub sends it no more requests. Those that it has are finished. */
  close(): Promise<void>;
}

interface Entry<Readable> {
  offer: { id: number; name: string; concurrency: number; exclusive: true | undefined };
  handler: RequestHandler<Readable>;
  closed: Deferred<MuxlineError | undefined>;
  closing?: Promise<void>;
}

export class Responders<Readable> {
  readonly workload = new Workload();
  readonly #entries = new Map<number, Entry<Readable>>();
  readonly #jobs = new IdTable<Job>();
  #nextId = 1;

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly platform: ServicePlatform<Readable>,
    private readonly records: Batcher,
    private readonly maxMessageBytes: number,
  ) {
    dispatcher.setHandler(messages.BODY, ({ meta }) => {
      const job = this.#jobs.get(messages.aboutCall(meta).id);
      const destination = job?.awaitedBody;
      if (!job || !destination) throw answered();
      job.awaitedBody = undefined;
      return destination;
    });
  }

  get size(): number {
    return this.#entries.size;
  }

  async respond(
    name: string,
    handler: RequestHandler<Readable>,
    options: RespondOptions,
  ): Promise<Responder> {
    checkName(name, "A request's name");
    if (typeof handler !== 'function') throw invalidArgument('A responder needs a function');
    const concurrency = inRange('concurrency', options.concurrency, CONCURRENCY_RANGE);
    const offer = {
      id: this.#nextId++,
      name,
      concurrency,
      exclusive: options.exclusive ? (true as const) : undefined,
    };
    const entry: Entry<Readable> = { offer, handler, closed: deferred() };
    this.#entries.set(offer.id, entry);
    try {
      await this.#offer(entry);
    } catch (error) {
      this.#remove(entry);
      throw error;
    }
    return { name, closed: entry.closed.promise, close: () => this.#retire(entry) };
  }

  onRecord(record: RecordReader): void {
    if (record.kind === KIND.ask) this.#start(record);
    else if (record.kind === KIND.cancel) this.#jobs.get(record.id)?.cancel(record.header(errorIn));
  }

  retireAll(): Promise<unknown> {
    return Promise.all([...this.#entries.values()].map((entry) => this.#retire(entry)));
  }

  /** The session is over. What its handlers still return goes nowhere. */
  cancelAll(error: MuxlineError): void {
    for (const job of this.#jobs.toArray()) {
      this.#jobs.remove(job);
      job.cancel(error);
      this.workload.end();
    }
  }

  restore(): Promise<unknown> {
    const wanted = [...this.#entries.values()].filter(({ closing }) => !closing);
    return Promise.all(
      wanted.map((entry) =>
        this.#offer(entry).catch((error) => isEnding(error) || this.#remove(entry, error)),
      ),
    );
  }

  end(error: MuxlineError | undefined): void {
    for (const entry of [...this.#entries.values()]) this.#remove(entry, error);
  }

  #offer({ offer }: Entry<Readable>): Promise<void> {
    const name = offer.exclusive ? messages.RESPOND_ALONE : messages.RESPOND;
    return this.dispatcher.sendString(name, '', { meta: offer }).catch(tooOldFor('this responder'));
  }

  #retire(entry: Entry<Readable>): Promise<void> {
    entry.closing ??= sendReport(this.dispatcher, messages.RETIRE, { id: entry.offer.id }).then(
      () => this.#remove(entry),
    );
    return entry.closing;
  }

  #remove(entry: Entry<Readable>, error?: MuxlineError): void {
    this.#entries.delete(entry.offer.id);
    entry.closed.resolve(error);
  }

  #start(record: RecordReader): void {
    const { responder, from, body } = record.header(messages.assignment);
    const meta = record.parsedMeta();
    const entry = this.#entries.get(responder);
    if (!entry) {
      const closed = { code: 'NO_RESPONDER', message: 'The responder has closed' };
      this.records.add(KIND.fail, record.id, messages.reasonText(closed));
      return;
    }
    const job = new Job(record.id, entry.offer.name);
    this.#jobs.add(job);
    this.workload.begin();
    const handle = (payload: Uint8Array | (() => Readable)): unknown =>
      entry.handler(new Request(this.platform, payload, meta, from, job));
    try {
      let result: unknown;
      if (!body) result = handle(record.payload);
      else if (body.size === undefined) result = handle(() => this.#pull(job));
      else result = this.#collect(job, body.size).then(handle);
      if (!isThenable(result)) {
        this.#answer(job, result);
        return;
      }
      Promise.resolve(result).then(
        (value) => this.#answer(job, value),
        (error) => this.#fail(job, error),
      );
    } catch (error) {
      this.#fail(job, error);
    }
  }

  /** A body that the handler never looks at is never sent. */
  #pull(job: Job): Readable {
    const { readable, writable } = this.platform.pipe();
    job.awaitedBody = writable;
    if (job.error || this.#jobs.get(job.id) !== job) job.dropBody(job.error ?? answered());
    else this.records.add(KIND.pull, job.id);
    return readable;
  }

  async #collect(job: Job, size: number): Promise<Uint8Array> {
    checkWholeSize(size, this.maxMessageBytes);
    const source = openSource(this.#pull(job) as Source, () => {});
    try {
      return await new ByteReader(this.platform.ops, () => source.read()).exactly(size);
    } finally {
      source.release();
    }
  }

  #answer(job: Job, result: unknown): void {
    const { ops } = this.platform;
    try {
      if (isMany(result)) {
        const listed = Array.isArray(result) ? streamsIn(result) : [];
        void this.#stream(job, repliesOf(ops, result), true).then(() => {
          for (const source of listed) release({ source, meta: '' });
        });
        return;
      }
      const reply = replyOf(ops, result);
      if ('whole' in reply && sizeOf(ops, reply.whole) <= messages.INLINE_BYTES) {
        if (this.#isCurrent(job)) this.records.add(KIND.reply, job.id, '', reply.meta, reply.whole);
        this.#finish(job);
      } else {
        void this.#stream(job, [reply], false).then(() => release(reply));
      }
    } catch (error) {
      this.#fail(job, error);
    }
  }

  async #stream(job: Job, replies: AsyncIterable<Reply> | Reply[], many: boolean): Promise<void> {
    const { id, name, signal } = job;
    const records = writeReplies(this.platform.ops, replies, signal, (thrown) =>
      responderFailure(name, thrown),
    );
    const failure = await this.dispatcher
      .sendStream(messages.REPLIES, records, { meta: { id, many }, signal })
      .catch((error: MuxlineError) => error);
    if (failure)
      job.cancel(new MuxlineError('CANCELED', `The reply was not taken: ${failure.message}`));
    // The handler counts against the concurrency until its generator has wound up.
    await records.return(undefined);
    if (failure) return this.#fail(job, failure);
    if (this.#isCurrent(job)) this.records.add(KIND.done, id);
    this.#finish(job);
  }

  #fail(job: Job, thrown: unknown): void {
    if (!this.#isCurrent(job)) return;
    this.records.add(KIND.fail, job.id, messages.reasonText(responderFailure(job.name, thrown)));
    this.#finish(job);
  }

  /** After a rejoin, the same id may be another request's. */
  #isCurrent(job: Job): boolean {
    return this.#jobs.get(job.id) === job;
  }

  #finish(job: Job): void {
    if (!this.#isCurrent(job)) return;
    this.#jobs.remove(job);
    if (job.awaitedBody) job.dropBody(answered());
    this.workload.end();
  }
}

function answered(): MuxlineError {
  return new MuxlineError('CANCELED', "A request's stream ends with its reply");
}
