import { type ByteOps, NO_BYTES } from '../base/byte-ops.js';
import type { Clock } from '../base/clock.js';
import { coded, invalidArgument, MuxlineError } from '../base/errors.js';
import { MAX_PAYLOAD_META_BYTES } from '../base/limits.js';
import { bytesOf, metaJson } from '../dispatcher/arguments.js';
import { StreamWriter } from '../dispatcher/streams.js';
import type { Destination, Source } from '../dispatcher/types.js';
import { checkDepth, parseJson } from './fields.js';
import type { Identity } from './identity.js';
import type { Bytes } from './records.js';

/** What each entry point passes in to the services. */
export interface ServicePlatform<Readable = unknown, Writable = unknown> {
  readonly clock: Clock;
  readonly ops: ByteOps;
  /** A stream to read from, and the way to fill it. Its failure alone never ends the process. */
  pipe(): { readable: Readable; writable: Destination };
  /** A writable that calls these, one at a time. Its failure alone never ends the process. */
  sink(write: (bytes: Uint8Array) => Promise<void>, end: () => Promise<void>): Writable;
}

/** Text is sent as UTF-8. */
export type Payload = string | Uint8Array;

/** A request, reply or publication as it arrives. */
export class Message<Readable = unknown> {
  readonly #platform: ServicePlatform<Readable>;
  readonly #bytes: Uint8Array;
  #stream: Readable | undefined;
  readonly #open: (() => Readable) | undefined;

  /** @internal */
  constructor(
    platform: ServicePlatform<Readable>,
    body: Uint8Array | (() => Readable),
    /** The sender's `meta`, or undefined. It is parsed JSON from another peer: check it. */
    // biome-ignore lint/suspicious/noExplicitAny: as for JSON.parse, only the caller knows the shape
    readonly meta: any,
    /** Who sent it. */
    readonly from: Identity,
  ) {
    const whole = typeof body !== 'function';
    this.#platform = platform;
    this.#bytes = whole ? body : NO_BYTES;
    this.#open = whole ? undefined : body;
  }

  /** True if it was sent as a stream. Then only `stream` gives its bytes. */
  get isStream(): boolean {
    return this.#open !== undefined;
  }

  /** The payload. Throws if it was sent as a stream. */
  get bytes(): Uint8Array {
    if (!this.#open) return this.#bytes;
    throw invalidArgument('This message was sent as a stream. Read its stream property');
  }

  /** Its bytes as a stream, however it was sent. */
  get stream(): Readable {
    this.#stream ??= this.#open?.() ?? streamOf(this.#platform, [this.#bytes]).readable;
    return this.#stream;
  }

  /** The payload as UTF-8. */
  text(): string {
    const { bytes } = this;
    return this.#platform.ops.decode(bytes, 0, bytes.length);
  }

  /** The payload as JSON. It is another peer's word: check it. */
  // biome-ignore lint/suspicious/noExplicitAny: as for JSON.parse
  json(): any {
    return parseJson(this.text().replace(/^\ufeff/, ''), 'The message');
  }
}

/** A stream of `chunks`, which fails if they do or `failed` rejects. `filled` rejects if either end fails. */
export function streamOf<Readable>(
  platform: ServicePlatform<Readable>,
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  failed?: Promise<never>,
): { readable: Readable; filled: Promise<void> } {
  const { readable, writable } = platform.pipe();
  const writer = new StreamWriter(writable);
  const written = writer.writeAll(chunks);
  const filled = (failed ? Promise.race([written, failed]) : written).then(
    () => void writer.end().catch(() => {}),
  );
  filled.catch((error) => writer.abort(coded(error, 'CANCELED', 'The stream stopped')));
  return { readable, filled };
}

/** Undefined for what is neither text nor bytes. */
export function wholeOf(payload: unknown): Bytes | undefined {
  return typeof payload === 'string' ? payload : bytesOf(payload);
}

export function isSource(value: unknown): value is Source {
  const shape = Object(value);
  return isStream(value) || Symbol.asyncIterator in shape || Symbol.iterator in shape;
}

/** As against an iterable, which may as well be a list of messages. */
export function isStream(value: unknown): value is Source {
  const { getReader, pipe } = Object(value);
  return value instanceof Blob || typeof getReader === 'function' || typeof pipe === 'function';
}

export function notAPayload(value: unknown): MuxlineError {
  const what = value === null ? 'null' : typeof value;
  return invalidArgument(`A payload must be text or bytes, not ${what}. Try JSON.stringify`);
}

export function metaText(ops: ByteOps, meta: unknown): string {
  if (meta === undefined) return '';
  const json = metaJson(meta);
  if (ops.byteLength(json) <= MAX_PAYLOAD_META_BYTES) return checkDepth(json);
  const why = `meta takes more than ${MAX_PAYLOAD_META_BYTES} bytes. Send it as the payload`;
  throw new MuxlineError('LIMIT_EXCEEDED', why);
}

export function checkWholeSize(size: number, maxMessageBytes: number): void {
  if (size <= maxMessageBytes) return;
  const why = `A message of ${size} bytes is larger than maxMessageBytes (${maxMessageBytes})`;
  throw new MuxlineError('LIMIT_EXCEEDED', why);
}
