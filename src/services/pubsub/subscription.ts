import { Breather } from '../../base/breather.js';
import { bounded, type WaitOptions } from '../../base/deadlines.js';
import { MuxlineError } from '../../base/errors.js';
import { Fifo, Readers } from '../../base/queues.js';
import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import { sendReport } from '../../service/endings.js';
import { errorIn } from '../../service/fields.js';
import { type Identity, senderIn } from '../../service/identity.js';
import type { ServicePlatform } from '../../service/message.js';
import { Message } from '../../service/message.js';
import { RecordReader } from '../../service/records.js';
import * as messages from './messages.js';

/** How soon a reader that is behind tells the hub that it still reads. */
const REPORT_MS = 100;

/** A publication as it arrives. */
export class TopicMessage<Readable = unknown> extends Message<Readable> {
  /** @internal */
  constructor(
    platform: ServicePlatform<Readable>,
    bytes: Uint8Array,
    meta: unknown,
    from: Identity,
    /** What it was published on. */
    readonly topic: string,
    /** True if the hub had kept it from before the subscription began. */
    readonly retained: boolean,
  ) {
    super(platform, bytes, meta, from);
  }
}

/** The next message, or the end. */
type Step<Readable> = IteratorResult<TopicMessage<Readable>, undefined>;

/** A delivery, whose messages are made as they are read. */
interface Batch {
  records: RecordReader;
  left: number;
  cost: number;
  topic: string;
  from: Identity;
  retained: boolean;
}

/** Messages in the order that each publisher sent them. Leaving a loop over it closes it. */
export class Subscription<Readable = unknown>
  implements AsyncIterableIterator<TopicMessage<Readable>>
{
  /** As it was given, with any `*`. */
  readonly topic: string;
  #dropped = 0;
  #gaps = 0;
  readonly #batches = new Fifo<Batch>();
  readonly #readers = new Readers(
    () => this.#messages,
    () => this.#read(),
  );
  readonly #breather: Breather;
  #messages = 0;
  #bytes = 0;
  /** Of those bytes, the ones that an earlier session brought, and that this one is not owed. */
  #staleBytes = 0;
  #unreported = 0;
  #cancelReport: (() => void) | undefined;
  #number = 0;

  /** @internal */
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly platform: ServicePlatform<Readable>,
    private readonly settings: messages.Subscribe,
    private readonly bufferMessages: number,
    private readonly onOver: () => void,
  ) {
    this.topic = settings.topic;
    this.#breather = new Breather(platform.clock);
    dispatcher.setHandler(
      messages.deliverTo(settings.id),
      dispatcher.bytesCollectorGenerator((batch, { meta }) => this.#take(batch, meta)),
    );
  }

  /** Messages that `overflow: 'latest'` has dropped. */
  get dropped(): number {
    return this.#dropped;
  }

  /** How often the peer has joined again. What was published in between is missing. */
  get gaps(): number {
    return this.#gaps;
  }

  /** It can be looped over once. */
  [Symbol.asyncIterator](): this {
    return this;
  }

  /** What arrived before an end or a failure is read first. */
  next(): Promise<Step<Readable>> {
    if (this.#messages > 0) {
      const step = { done: false as const, value: this.#read() };
      return this.#breather.pause()?.then(() => step) ?? Promise.resolve(step);
    }
    return this.#readers.add();
  }

  /** The next message, or undefined at the end. If the wait ends first, the subscription goes on and loses nothing. */
  async receive(options: WaitOptions = {}): Promise<TopicMessage<Readable> | undefined> {
    const what = `a message of "${this.topic}"`;
    const step = await bounded<{ value?: TopicMessage<Readable> }>(
      this.platform.clock,
      options,
      what,
      (signal) =>
        this.#messages > 0 ? Promise.resolve({ value: this.#read() }) : this.#readers.add(signal),
    );
    return step.value;
  }

  /** Closes it. */
  async return(): Promise<Step<Readable>> {
    void this.close();
    return { done: true, value: undefined };
  }

  /** Ends it at once, without what is unread. Resolves when the hub knows. */
  async close(): Promise<void> {
    const open = !this.#readers.ending;
    this.#batches.takeAll();
    this.#messages = 0;
    this.end();
    this.#readers.ending = { error: undefined };
    if (open) await this.unsubscribe();
  }

  /** @internal */
  unsubscribe(): Promise<void> {
    return this.#tell(messages.UNSUBSCRIBE, {});
  }

  /** @internal */
  subscribe(again = false): Promise<void> {
    if (again) this.#gaps++;
    this.#number = this.#unreported = 0;
    this.#staleBytes = this.settings.overflow === 'wait' ? this.#bytes : 0;
    return this.dispatcher.sendString(messages.SUBSCRIBE, '', { meta: this.settings });
  }

  /** @internal */
  end(error?: MuxlineError): void {
    if (this.#readers.ending) return;
    this.#readers.ending = { error };
    this.#cancelReport?.();
    this.dispatcher.removeHandler(messages.deliverTo(this.settings.id));
    this.onOver();
    this.#readers.serve();
  }

  #take(batch: Uint8Array, meta: unknown): void {
    const { end, error } = Object(meta);
    if (end !== undefined) {
      const missing = new MuxlineError(
        'LIMIT_EXCEEDED',
        `A message of "${this.topic}" could not be received`,
      );
      this.end(error === undefined ? (end === this.#number ? undefined : missing) : errorIn(error));
      return;
    }
    const { number, topic, dropped = 0, retained = false } = messages.delivery(meta);
    // One before it has failed, and the hub is about to say why.
    if (number !== this.#number || this.#readers.ending) return;
    const { ops } = this.platform;
    const from = senderIn(meta);
    let left = 0;
    for (const record = new RecordReader(ops, batch); record.next(); ) left++;
    const cost = messages.costOf(batch);
    this.#number++;
    this.#dropped += dropped;
    if (left > 0)
      this.#batches.push({
        records: new RecordReader(ops, batch),
        left,
        cost,
        topic,
        from,
        retained,
      });
    this.#messages += left;
    this.#bytes += cost;
    this.#breather.breathed();
    this.#readers.serve();
    if (this.settings.overflow === 'latest') this.#dropOldest(cost);
  }

  #dropOldest(arrivedBytes: number): void {
    const { bufferBytes } = this.settings;
    while (
      this.#messages > this.bufferMessages ||
      (this.#bytes > bufferBytes && this.#batches.length > 1)
    ) {
      this.#advance();
      this.#dropped++;
    }
    this.#report(arrivedBytes);
  }

  #read(): TopicMessage<Readable> {
    const { records, from, topic, retained } = this.#advance();
    return new TopicMessage(
      this.platform,
      records.payload,
      records.parsedMeta(),
      from,
      topic,
      retained,
    );
  }

  /** Moves on to the oldest message, and returns its batch. */
  #advance(): Batch {
    const batch = this.#batches.first as Batch;
    const freed = --batch.left === 0 ? batch.cost : 0;
    batch.records.next();
    this.#messages--;
    if (freed > 0) this.#batches.shift();
    this.#bytes -= freed;
    if (this.settings.overflow === 'latest') return batch;
    const stale = Math.min(freed, this.#staleBytes);
    this.#staleBytes -= stale;
    this.#report(freed - stale);
    return batch;
  }

  #report(bytes: number): void {
    if (this.#readers.ending) return;
    const step = messages.REPORT_SHARE * this.settings.bufferBytes;
    this.#unreported += bytes;
    if (this.#unreported >= step) this.#sendReport();
    else if (this.#bytes >= step && !this.#cancelReport && this.settings.overflow === 'wait') {
      this.#cancelReport = this.platform.clock.after(REPORT_MS, () => this.#sendReport());
    }
  }

  #sendReport(): void {
    this.#cancelReport?.();
    this.#cancelReport = undefined;
    void this.#tell(messages.TOOK, { bytes: this.#unreported });
    this.#unreported = 0;
  }

  #tell(name: string, fields: object): Promise<void> {
    const meta = { id: this.settings.id, ...fields };
    return sendReport(this.dispatcher, name, meta);
  }
}
