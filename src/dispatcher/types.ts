// What users pass to a dispatcher. Node's streams are described by shape, so that these types
// hold in a browser too.
import type { Priority } from '../wire/frames.js';

/** What a handler learns about a message. */
export interface Incoming {
  /** The handler's. */
  readonly name: string;
  /** The sender's `meta`, or undefined. It is parsed JSON from the other side: check it. */
  // biome-ignore lint/suspicious/noExplicitAny: as for JSON.parse, only the caller knows the shape
  readonly meta: any;
  /** Aborted when the message is canceled, fails, or loses its connection. */
  readonly signal: AbortSignal;
}

/** How far a send has come. */
export interface Progress {
  /** Bytes that have arrived at the other side. */
  bytes: number;
  /** Undefined if the size is not known. */
  total: number | undefined;
}

/** What every send takes. */
export interface SendOptions {
  /** Any JSON value, which the handler gets as `incoming.meta`. */
  meta?: unknown;
  /** Cancels the message on both sides. */
  signal?: AbortSignal;
  /** Its share of the link while others compete for it; `'normal'` by default. */
  priority?: Priority;
  /** Called as its bytes arrive at the other side. */
  onProgress?: (progress: Progress) => void;
  /** Waits its turn beyond `maxQueuedBytes` and `limitWaitMs`, in place of failing with LIMIT_EXCEEDED. */
  waitForRoom?: boolean;
}

/** What `sendStream` takes. */
export interface StreamOptions extends SendOptions {
  /** The source's length in bytes, for progress. A source of another length fails the send. */
  size?: number;
}

/** As much of Node's `Writable` as is used. */
export interface NodeWritable {
  /** False asks for a wait until `'drain'`. */
  write(chunk: Uint8Array): boolean;
  /** Followed by `'finish'`. */
  end(): unknown;
  /** For `'drain'`, `'finish'`, `'error'` and `'close'`. */
  on(event: string, listener: (error?: unknown) => void): unknown;
  /** Called if the message fails. */
  destroy?(error?: Error): unknown;
  /** If false, it is refused. */
  readonly writable?: boolean;
  /** If true, it is refused. */
  readonly destroyed?: boolean;
  /** If true, it is refused. */
  readonly writableEnded?: boolean;
  /** Why it is refused. */
  readonly errored?: unknown;
}

/** A Node or web writable. */
export type Destination = NodeWritable | WritableStream<Uint8Array>;

/** Text is sent as UTF-8. */
export type Chunk = ArrayBufferView | ArrayBuffer | string;

/** A Node or web readable, an iterable of chunks, or the bytes themselves. */
export type Source =
  AsyncIterable<Chunk> | Iterable<Chunk> | ReadableStream<Chunk> | Uint8Array | Blob;

/** What `setHandler` takes. */
export interface HandlerOptions {
  /**
   * For a collector whose senders do not wait for it: lets each result wait up to 4 ms for other traffic
   * to travel with, which saves a packet a message.
   */
  delayResults?: boolean;
}

/** Gives the writable for one message. */
export type HandlerFactory = (incoming: Incoming) => Destination | Promise<Destination>;

/** Takes one whole message. The send resolves when it returns, or when its promise does. */
export type CollectorCallback<Value> = (value: Value, incoming: Incoming) => unknown;
