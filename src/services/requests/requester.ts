// A peer's own requests.

import { canceledBy } from '../../base/abort.js';
import { copyOf } from '../../base/byte-ops.js';
import {
  handled,
  type IdleTimer,
  lazyStarter,
  timeoutOf,
  type WaitOptions,
} from '../../base/deadlines.js';
import { coded, MuxlineError } from '../../base/errors.js';
import { COPIED_SEND_BYTES, MAX_PENDING_REQUESTS } from '../../base/limits.js';
import { Fifo } from '../../base/queues.js';
import { Workload } from '../../base/slots.js';
import { IdTable } from '../../base/tables.js';
import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import { openSource, type SourceReader } from '../../dispatcher/streams.js';
import type { Destination, Source } from '../../dispatcher/types.js';
import { errorIn } from '../../service/fields.js';
import { checkName, selectorOf, senderIn, type Target } from '../../service/identity.js';
import type { ServicePlatform } from '../../service/message.js';
import {
  isSource,
  Message,
  metaText,
  notAPayload,
  type Payload,
  wholeOf,
} from '../../service/message.js';
import type { Batcher } from '../../service/records.js';
import { type Bytes, type RecordReader, sizeOf } from '../../service/records.js';
import * as messages from './messages.js';
import { KIND } from './messages.js';
import { PendingCall } from './pending-call.js';
import { ReplyReader } from './reply-stream.js';

/** What `request` and `requestMany` take. */
export interface RequestOptions extends WaitOptions {
  /** Any JSON value, which the responder gets as `request.meta`. */
  meta?: unknown;
  /** Only a responder of this peer or app may take it. */
  to?: Target;
  /** Waits for a responder to appear, in place of failing with NO_RESPONDER. */
  wait?: boolean;
}

type Answer<Readable> = Message<Readable> | ReplyReader<Readable>;
type Call<Readable> = PendingCall<Answer<Readable>>;

export class Requester<Readable> {
  readonly workload = new Workload();
  readonly #calls = new IdTable<Call<Readable>>();
  /** Those beyond what the hub takes from one peer at once. */
  readonly #unsent = new Fifo<{ call: Call<Readable>; send(): void }>();
  #lastId = 0;
  readonly #startTimer: (timer: IdleTimer) => void;
  /** Most requests repeat the last one's name and have no options, and so can share its header. */
  #plain: { name: string; header: string } | undefined;

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly platform: ServicePlatform<Readable>,
    private readonly records: Batcher,
    private readonly maxMessageBytes: number,
  ) {
    this.#startTimer = lazyStarter(platform.clock, () =>
      this.#calls.toArray().map(({ timer }) => timer),
    );
    dispatcher.setHandler(messages.REPLIES, ({ meta }) => this.#takeReplies(meta));
  }

  request(
    name: string,
    payload: Payload | Source,
    options: RequestOptions,
  ): Promise<Message<Readable>> {
    try {
      return this.#ask(name, payload, options).answer.promise as Promise<Message<Readable>>;
    } catch (error) {
      return handled(
        Promise.reject(coded(error, 'INVALID_ARGUMENT', 'The request cannot be sent')),
      );
    }
  }

  async *requestMany(
    name: string,
    payload: Payload | Source,
    options: RequestOptions,
  ): AsyncGenerator<Message<Readable>, void> {
    const call = this.#ask(name, payload, options);
    call.many = true;
    try {
      const answer = await call.answer.promise;
      if (answer instanceof Message) return yield answer;
      for (let reply = await answer.next(); reply; reply = await answer.next()) {
        yield reply;
        if (call.error) throw call.error;
      }
      call.finish();
    } finally {
      call.giveUp(readEnough());
    }
  }

  onRecord(record: RecordReader): void {
    const call = this.#calls.get(record.id);
    if (!call) return;
    if (record.kind === KIND.reply) {
      const from = record.header(senderIn);
      call.answer.resolve(new Message(this.platform, record.payload, record.parsedMeta(), from));
      call.finish();
    } else if (record.kind === KIND.fail) {
      call.fail(record.header(errorIn));
    } else if (record.kind === KIND.pull) {
      this.#sendBody(call);
    }
  }

  failAll(error: MuxlineError): void {
    for (const { call } of this.#unsent.takeAll()) call.fail(error);
    for (const call of this.#calls.toArray()) call.fail(error);
  }

  #ask(name: string, payload: Payload | Source, options: RequestOptions): Call<Readable> {
    const { clock, ops } = this.platform;
    const whole = wholeOf(payload);
    if (whole === undefined && !isSource(payload)) throw notAPayload(payload);
    const size = whole === undefined ? undefined : sizeOf(ops, whole);
    const meta = metaText(ops, options.meta);
    const inline = size !== undefined && size <= messages.INLINE_BYTES;
    const header = this.#header(name, options, inline ? undefined : { size });
    const timeoutMs = timeoutOf(options.timeoutMs);
    if (options.signal?.aborted) throw canceledBy(options.signal);

    const now = this.#calls.size < MAX_PENDING_REQUESTS;
    const reusable = whole instanceof Uint8Array && whole.length <= COPIED_SEND_BYTES;
    const own = reusable && !(inline && now) ? copyOf(ops, whole) : whole;
    const body = inline
      ? undefined
      : openSource(own ?? payload, (error) => sourceFailed(call, error));
    const call: Call<Readable> = new PendingCall(
      clock,
      name,
      timeoutMs,
      options.signal,
      this.#onOver,
    );
    this.workload.begin();
    if (now) this.#startTimer(call.timer);
    else call.timer.start();
    if (body) call.body = call.hold(body);
    const bytes = inline ? (own as Bytes) : '';
    if (now) this.#send(call, header, meta, bytes);
    else this.#unsent.push({ call, send: () => this.#send(call, header, meta, bytes) });
    return call;
  }

  #header(name: string, { to, wait }: RequestOptions, body: messages.Body | undefined): string {
    const plain = to === undefined && !wait && !body;
    if (plain && this.#plain && this.#plain.name === name) return this.#plain.header;
    checkName(name, "A request's name");
    const header = JSON.stringify({
      name,
      to: selectorOf(to),
      wait: wait ? true : undefined,
      body,
    });
    if (plain) this.#plain = { name, header };
    return header;
  }

  #send(call: Call<Readable>, header: string, meta: string, payload: Bytes): void {
    call.id = this.#lastId = messages.nextId(this.#lastId, this.#calls);
    this.#calls.add(call);
    this.records.add(KIND.ask, call.id, header, meta, payload);
  }

  readonly #onOver = (call: Call<Readable>, givenUp?: MuxlineError): void => {
    if (call.id >= 0) {
      this.#calls.remove(call);
      if (givenUp) this.records.add(KIND.cancel, call.id, messages.reasonText(givenUp));
    }
    const unsent = this.#unsent;
    while (unsent.first && (unsent.first.call.over || this.#calls.size < MAX_PENDING_REQUESTS)) {
      const next = unsent.shift();
      if (next && !next.call.over) next.send();
    }
    this.workload.end();
  };

  /** If the other end stops reading, the outcome of the request says why. */
  #sendBody(call: Call<Readable>): void {
    const { body, id } = call;
    call.body = undefined;
    if (!body) return;
    async function* chunks(source: SourceReader): AsyncGenerator<Uint8Array> {
      try {
        for (let chunk = await source.read(); chunk; chunk = await source.read()) yield chunk;
      } catch (error) {
        sourceFailed(call, error);
      }
      // A source that was released seems to end, and the responder must not take that for its end.
      if (call.over) throw call.error ?? readEnough();
    }
    this.dispatcher
      .sendStream(messages.BODY, chunks(body), {
        meta: { id },
        onProgress: () => call.timer.moved(),
      })
      .catch((error: MuxlineError) => error.code === 'LIMIT_EXCEEDED' && call.giveUp(error));
  }

  #takeReplies(meta: unknown): Destination {
    const { id, many = false } = messages.aboutCall(meta);
    const from = senderIn(meta);
    const call = this.#calls.get(id);
    if (!call) throw readEnough();
    const { readable, writable } = this.platform.pipe();
    const source = call.hold(openSource(readable as Source, () => {}));
    const read = async (): Promise<Uint8Array | undefined> => {
      // When a stream breaks, the hub says why in a record of its own.
      const chunk = await source.read().catch(() => call.failed);
      if (call.error) throw call.error;
      call.timer.moved();
      return chunk;
    };
    const feed = {
      from,
      read,
      failed: call.failed,
      waiting: (runs: boolean) => call.waiting(runs),
    };
    const replies = new ReplyReader(this.platform, feed, this.maxMessageBytes);
    if (call.many) call.answer.resolve(replies);
    else firstOf(call, replies, many).then(call.answer.resolve, call.answer.reject);
    return writable;
  }
}

/** The first reply. Once that has been read, any others are called off. */
async function firstOf<Readable>(
  call: Call<Readable>,
  replies: ReplyReader<Readable>,
  many: boolean,
): Promise<Message<Readable>> {
  const stop = (error: unknown): void =>
    call.giveUp(coded(error, 'CANCELED', 'The reply was not read'));
  try {
    const reply = await replies.next();
    if (!reply) throw new MuxlineError('HANDLER_FAILED', `Responder "${call.name}" gave no reply`);
    const windUp = async (): Promise<void> => {
      await replies.consumed();
      if (many || (await replies.next())) call.giveUp(readEnough());
      else call.finish();
    };
    windUp().catch(stop);
    return reply;
  } catch (error) {
    stop(error);
    throw error;
  }
}

function sourceFailed<Readable>(call: Call<Readable>, error: unknown): void {
  call.giveUp(coded(error, 'CANCELED', `The source of the request to "${call.name}" failed`));
}

function readEnough(): MuxlineError {
  return new MuxlineError('CANCELED', 'The requester wants no more');
}
