import { Breather } from '../../base/breather.js';
import type { ByteOps } from '../../base/byte-ops.js';
import { type Deferred, deferred, handled } from '../../base/deadlines.js';
import { coded, MuxlineError } from '../../base/errors.js';
import { MAX_HELD_PUBLICATION_BYTES } from '../../base/limits.js';
import { Fifo } from '../../base/queues.js';
import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import type { ServicePlatform } from '../../service/message.js';
import {
  checkWholeSize,
  metaText,
  notAPayload,
  type Payload,
  wholeOf,
} from '../../service/message.js';
import { Batcher, type Bytes, RECORD_PREFIX_BYTES, sizeOf } from '../../service/records.js';
import { BATCH_BYTES, costOf, KIND, type Open, sendTo } from './messages.js';

/** What each publication takes. */
export interface PublishOptions {
  /** Any JSON value, which subscribers get as `message.meta`. */
  meta?: unknown;
  /** Has the hub keep it as the topic's last, for later subscribers. An empty one clears that. */
  retain?: boolean;
}

const BUFFERED = Promise.resolve();

export function checkedMessage(
  ops: ByteOps,
  payload: Payload,
  given: unknown,
  maxMessageBytes: number,
): { whole: Bytes; meta: string } {
  const whole = wholeOf(payload);
  if (whole === undefined) throw notAPayload(payload);
  const meta = metaText(ops, given);
  // A character takes three bytes at most, so nearly all messages need no counting.
  if (3 * (whole.length + meta.length) + RECORD_PREFIX_BYTES > maxMessageBytes) {
    checkWholeSize(sizeOf(ops, whole) + sizeOf(ops, meta) + RECORD_PREFIX_BYTES, maxMessageBytes);
  }
  return { whole, meta };
}

/** Sends messages to one topic, in order. Its subscribers learn of its end. */
export class Publisher {
  /** What it publishes on. */
  readonly topic: string;
  readonly #handler: string;
  readonly #batcher: Batcher;
  readonly #breather: Breather;
  /** Batches for which the hub has no room yet. */
  readonly #waiting = new Fifo<Uint8Array>();
  #waitingBytes = 0;
  #unreported = 0;
  #sent = 0;
  #room: Deferred<void> | undefined;
  #ended: Deferred<void> | undefined;
  #error: MuxlineError | undefined;

  /** @internal */
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly platform: ServicePlatform,
    private readonly settings: Open & { retain: boolean; maxMessageBytes: number },
    private readonly onOver: (error?: MuxlineError) => void,
  ) {
    this.topic = settings.topic;
    this.#handler = sendTo(settings.id);
    this.#breather = new Breather(platform.clock);
    this.#batcher = new Batcher(platform, BATCH_BYTES, (batch) => {
      this.#waiting.push(batch);
      this.#waitingBytes += batch.length;
      this.#advance();
    });
  }

  /** Resolves once the message is buffered, which takes longer while a subscriber is behind. */
  send(payload: Payload, options?: PublishOptions): Promise<void> {
    try {
      if (this.#error) throw this.#error;
      if (this.#ended)
        throw new MuxlineError('CLOSED', `The publisher of "${this.topic}" has ended`);
      if (this.#waitingBytes > MAX_HELD_PUBLICATION_BYTES) {
        const why = `More than ${MAX_HELD_PUBLICATION_BYTES} bytes wait to be published. Await each send`;
        throw new MuxlineError('LIMIT_EXCEEDED', why);
      }
      const { retain, maxMessageBytes } = this.settings;
      const { whole, meta } = checkedMessage(
        this.platform.ops,
        payload,
        options?.meta,
        maxMessageBytes,
      );
      const kind = (options?.retain ?? retain) ? KIND.retain : KIND.message;
      this.#batcher.add(kind, this.#sent++, '', meta, whole);
    } catch (error) {
      return handled(Promise.reject(coded(error, 'INVALID_ARGUMENT', 'It cannot be published')));
    }
    if (this.#waiting.length === 0) return this.#breather.pause() ?? BUFFERED;
    this.#room ??= deferred();
    return this.#room.promise;
  }

  /** Resolves when every subscriber has received all messages, or has been cut off. */
  end(): Promise<void> {
    if (!this.#ended) {
      this.#ended = deferred();
      if (this.#error) this.#ended.reject(this.#error);
      this.#batcher.flush();
      this.#batcher.add(KIND.end, this.#sent);
      this.#batcher.flush();
    }
    return this.#ended.promise;
  }

  /** @internal */
  took(bytes: number): void {
    this.#unreported -= bytes;
    this.#advance();
  }

  /** @internal */
  fail(error: MuxlineError): void {
    if (this.#error) return;
    this.#error = error;
    this.#waiting.takeAll();
    this.#room?.reject(error);
    this.#ended?.reject(error);
    this.onOver(error);
  }

  #advance(): void {
    const waiting = this.#waiting;
    if (this.#error) waiting.takeAll();
    while (
      waiting.first &&
      (this.#unreported < this.settings.bufferBytes || waiting.first[0] === KIND.end)
    ) {
      const batch = waiting.shift() as Uint8Array;
      this.#waitingBytes -= batch.length;
      this.#unreported += costOf(batch);
      const arrived = batch[0] === KIND.end ? () => this.#confirm() : undefined;
      this.dispatcher.sendBytes(this.#handler, batch).then(arrived, (error) => this.fail(error));
    }
    if (waiting.length > 0) return;
    this.#room?.resolve();
    this.#room = undefined;
  }

  #confirm(): void {
    this.#ended?.resolve();
    this.onOver();
  }
}
