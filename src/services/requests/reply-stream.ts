// Replies that are many, large or streams: records on one stream, which the hub passes on unread.
import { whenAborted } from '../../base/abort.js';
import type { ByteOps } from '../../base/byte-ops.js';
import { ByteReader } from '../../base/byte-reader.js';
import { MuxlineError, protocolError } from '../../base/errors.js';
import { openSource } from '../../dispatcher/streams.js';
import type { Source } from '../../dispatcher/types.js';
import { errorIn } from '../../service/fields.js';
import type { Identity } from '../../service/identity.js';
import type { ServicePlatform } from '../../service/message.js';
import { checkWholeSize, Message, streamOf } from '../../service/message.js';
import {
  type Bytes,
  RECORD_PREFIX_BYTES,
  RecordReader,
  RecordWriter,
  sizeOf,
  sizesIn,
} from '../../service/records.js';
import { KIND, reasonText } from './messages.js';

/** One reply, checked. */
export type Reply = { meta: string } & ({ whole: Bytes } | { source: Source });

/** A failure travels in its place among the replies, so that those before it all arrive. */
export async function* writeReplies(
  ops: ByteOps,
  replies: AsyncIterable<Reply> | Iterable<Reply>,
  signal: AbortSignal,
  failure: (thrown: unknown) => MuxlineError,
): AsyncGenerator<Bytes> {
  const writer = new RecordWriter(ops);
  const head = (kind: number, header: string, meta: string, payloadSize: number): Uint8Array => {
    writer.add(kind, 0, header, meta, '', payloadSize);
    return writer.take();
  };
  try {
    for await (const reply of replies) {
      if ('whole' in reply) {
        const { whole, meta } = reply;
        yield head(KIND.reply, '', meta, sizeOf(ops, whole));
        if (whole.length > 0)
          yield typeof whole === 'string' ? new TextEncoder().encode(whole) : whole;
        continue;
      }
      const source = openSource(reply.source, () => {});
      const unwatch = whenAborted(signal, () => source.release());
      try {
        yield head(KIND.open, '', reply.meta, 0);
        for (let chunk = await source.read(); chunk; chunk = await source.read()) {
          yield head(KIND.chunk, '', '', chunk.length);
          if (chunk.length > 0) yield chunk;
        }
        yield head(KIND.close, '', '', 0);
      } finally {
        unwatch();
        source.release();
      }
    }
  } catch (thrown) {
    yield head(KIND.fail, reasonText(failure(thrown)), '', 0);
  }
}

/** What reading replies needs of its request. */
export interface ReplyFeed {
  readonly from: Identity;
  read(): Promise<Uint8Array | undefined>;
  /** Whether the timeout runs. */
  waiting(runs: boolean): void;
  /** Rejects when the request fails. */
  readonly failed: Promise<never>;
}

export class ReplyReader<Readable> {
  readonly #bytes: ByteReader;
  /** Of the last reply, if that is a stream: settles when it has been read. */
  #consumed: Promise<void> | undefined;
  #skip: (() => void) | undefined;

  constructor(
    private readonly platform: ServicePlatform<Readable>,
    private readonly feed: ReplyFeed,
    private readonly maxMessageBytes: number,
  ) {
    this.#bytes = new ByteReader(platform.ops, () => feed.read());
  }

  /** Resolves when the last reply's stream, if it has one, has been read by its user. */
  async consumed(): Promise<void> {
    await this.#consumed;
  }

  /** Undefined at the end. A stream that nobody has begun to read is passed over. */
  async next(): Promise<Message<Readable> | undefined> {
    this.#skip?.();
    await this.#consumed;
    this.feed.waiting(true);
    while (!(await this.#bytes.atEnd())) {
      const { record, size } = await this.#head();
      const meta = record.parsedMeta();
      if (record.kind === KIND.open) return this.#streamed(meta);
      checkWholeSize(size, this.maxMessageBytes);
      const payload = await this.#bytes.exactly(size);
      if (record.kind !== KIND.reply) continue;
      this.feed.waiting(false);
      return new Message(this.platform, payload, meta, this.feed.from);
    }
    return undefined;
  }

  /** The timeout runs on until the stream is taken, so that a forgotten one holds no responder. */
  #streamed(meta: unknown): Message<Readable> {
    let skipped = false;
    let follow = (_reading: Promise<void>): void => {};
    const take = (reading: Promise<void>): void => {
      this.#skip = undefined;
      follow(reading);
    };
    this.#consumed = new Promise((resolve, reject) => {
      follow = (reading) => void reading.then(resolve, reject);
      this.feed.failed.catch(reject);
    });
    this.#consumed.catch(() => {});
    this.#skip = () => {
      skipped = true;
      take(drain(this.#chunks()));
    };
    const open = (): Readable => {
      if (skipped)
        throw new MuxlineError('CANCELED', "Read a reply's stream before the next reply");
      const { readable, filled } = streamOf(this.platform, this.#chunks(), this.feed.failed);
      take(filled);
      return readable;
    };
    return new Message(this.platform, open, meta, this.feed.from);
  }

  async *#chunks(): AsyncGenerator<Uint8Array> {
    for (;;) {
      const { record, size } = await this.#head();
      if (record.kind === KIND.close) return this.feed.waiting(false);
      if (record.kind !== KIND.chunk) throw protocolError("a reply's stream has no end");
      for (let left = size; left > 0; ) {
        const bytes = await this.#bytes.upTo(left);
        left -= bytes.length;
        // The timeout is for the responder, and not for our own reader.
        this.feed.waiting(false);
        yield bytes;
        this.feed.waiting(true);
      }
    }
  }

  /** The next record, up to its payload. Throws the responder's failure if it is one. */
  async #head(): Promise<{ record: RecordReader; size: number }> {
    const prefix = await this.#bytes.exactly(RECORD_PREFIX_BYTES);
    const { text, payload: size } = sizesIn(prefix);
    const head = await this.#bytes.exactly(text, prefix);
    const record = new RecordReader(this.platform.ops, head.fill(0, 9, RECORD_PREFIX_BYTES));
    record.next();
    if (record.kind === KIND.fail) throw record.header(errorIn);
    return { record, size };
  }
}

async function drain(chunks: AsyncIterator<unknown>): Promise<void> {
  while (!(await chunks.next()).done);
}
