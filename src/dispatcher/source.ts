// Every kind of source, behind one way to read it and to let go of it.

import { invalidArgument, type MuxlineError } from '../base/errors.js';
import { bytesOf } from './arguments.js';
import type { Source } from './types.js';

/** Each slice is a trip to another of the browser's processes. */
const SLICE_BYTES = 1024 * 1024;

export type Step = { done?: boolean; value?: unknown };

export interface Steps {
  next(): Step | Promise<Step>;
  stop(error?: MuxlineError): unknown;
}

type Adapter = (source: unknown, onError: (error: unknown) => void) => Steps | undefined;
let adapter: Adapter | undefined;

/** Node's platform has a quicker way through its own streams, which a browser need not load. */
export function adaptSources(given: Adapter): void {
  adapter = given;
}

export interface SourceReader {
  readonly size?: number;
  /** Resolves with undefined at the end. */
  read(): Promise<Uint8Array | undefined>;
  /** Stops the source, even in the middle of a read. Never throws. */
  release(error?: MuxlineError): void;
}

/** `onError` hears of a Node source that fails while it is not being read. */
export function openSource(source: Source, onError: (error: unknown) => void): SourceReader {
  if (typeof source === 'string' || source instanceof ArrayBuffer || ArrayBuffer.isView(source)) {
    const bytes = toBytes(source);
    return new ChunkReader(stepsOf([bytes], onError), bytes.length);
  }
  if (source instanceof Blob)
    return new ChunkReader(stepsOf(slicesOf(source), onError), source.size);
  return new ChunkReader(stepsOf(source, onError));
}

/** `Blob.stream()` would do, but in WebKit it reads all of the blob ahead. Here one slice is. */
async function* slicesOf(blob: Blob): AsyncGenerator<ArrayBuffer> {
  const slice = (at: number): Promise<ArrayBuffer> => {
    const bytes = blob.slice(at, at + SLICE_BYTES).arrayBuffer();
    bytes.catch(() => {});
    return bytes;
  };
  let next = slice(0);
  for (let at = SLICE_BYTES; at < blob.size; at += SLICE_BYTES) {
    const bytes = await next;
    next = slice(at);
    yield bytes;
  }
  yield await next;
}

export function toBytes(chunk: unknown): Uint8Array {
  const bytes = typeof chunk === 'string' ? new TextEncoder().encode(chunk) : bytesOf(chunk);
  if (bytes) return bytes;
  throw invalidArgument(`Expected bytes or text, not ${chunk === null ? 'null' : typeof chunk}`);
}

function stepsOf(source: unknown, onError: (error: unknown) => void): Steps {
  const shape = Object(source);
  if (typeof shape.getReader === 'function') {
    const reader = (source as ReadableStream).getReader();
    return { next: () => reader.read(), stop: (error) => reader.cancel(error) };
  }
  const adapted = adapter?.(source, onError);
  if (adapted) return adapted;
  const iterate = shape[Symbol.asyncIterator] ?? shape[Symbol.iterator];
  if (typeof iterate !== 'function') {
    throw invalidArgument(
      'A source must be a readable stream, an iterable, a Uint8Array or a Blob',
    );
  }
  const chunks: AsyncIterator<unknown> = iterate.call(source);
  // A bundler's copy of Node's streams can fail, or be let go of, before its iterator has started.
  if (shape.read) shape.on?.('error', onError);
  return {
    next: () => chunks.next(),
    stop: () => (shape.read && shape.destroy?.()) ?? chunks.return?.(),
  };
}

class ChunkReader implements SourceReader {
  #done = false;
  /** The first half of a surrogate pair that a text chunk ended in. */
  #half = '';
  readonly #steps: Steps;

  constructor(
    steps: Steps,
    readonly size?: number,
  ) {
    this.#steps = steps;
  }

  async read(): Promise<Uint8Array | undefined> {
    if (this.#done) return undefined;
    const { done, value } = await this.#steps.next();
    if (done) this.#done = true;
    if (typeof value === 'string' && !done) {
      const text = this.#half + value;
      const split = (text.charCodeAt(text.length - 1) & 0xfc00) === 0xd800;
      this.#half = split ? text.slice(-1) : '';
      return toBytes(split ? text.slice(0, -1) : text);
    }
    const bytes = done ? undefined : toBytes(value);
    if (this.#half === '') return bytes;
    throw invalidArgument('A text chunk ends in half of a character, and no other half follows');
  }

  release(error?: MuxlineError): void {
    if (this.#done) return;
    this.#done = true;
    const stop = async (): Promise<unknown> => this.#steps.stop(error);
    stop().catch(() => {});
  }
}
