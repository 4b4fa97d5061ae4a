// How services talk on a duplex stream: lines of JSON, which raw bytes may follow.

import { coded, invalidArgument } from '../base/errors.js';
import { MAX_META_BYTES } from '../base/limits.js';
import type { Channel } from '../dispatcher/channel.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import { Conduit } from '../dispatcher/streams.js';
import type { Incoming, SendOptions } from '../dispatcher/types.js';
import { parseJson } from './fields.js';

const NEWLINE = 0x0a;
const encoder = new TextEncoder();
const wholeLines = new TextDecoder();

/** Resolves when other peers have had their share of the hub's time. */
export type Turn = () => Promise<void>;

export class Conversation extends Conduit {
  /** At a hub: what to await before a costly step. */
  turn: Turn | undefined;
  /** Read, and not yet used. */
  #rest: Uint8Array | undefined;

  say(value: unknown): Promise<void> {
    return this.write(encoder.encode(`${JSON.stringify(value)}\n`));
  }

  /** The next line, or undefined if the other side has ended. */
  async hear(): Promise<unknown> {
    let decoder = wholeLines;
    let line = '';
    for (let chunk = await this.read(); chunk; chunk = await this.read()) {
      const end = chunk.indexOf(NEWLINE);
      if (end < 0 && decoder === wholeLines) decoder = new TextDecoder();
      line +=
        end < 0 ? decoder.decode(chunk, { stream: true }) : decoder.decode(chunk.subarray(0, end));
      if (line.length > MAX_META_BYTES) throw invalidArgument('A line of JSON is too long');
      if (end < 0) continue;
      if (end + 1 < chunk.length) this.#rest = chunk.subarray(end + 1);
      return parseJson(line, 'A line');
    }
    if (line !== '') throw invalidArgument('The stream ends within a line of JSON');
    return undefined;
  }

  /** At least one byte, and no more than `size`. */
  async upTo(size: number): Promise<Uint8Array> {
    const chunk = await this.read();
    if (!chunk) throw invalidArgument('The stream ends before the bytes that it has announced');
    if (chunk.length <= size) return chunk;
    this.#rest = chunk.subarray(size);
    return chunk.subarray(0, size);
  }

  /** The next `size` bytes, in the pieces that they came in. */
  async exactly(size: number): Promise<Uint8Array[]> {
    const pieces: Uint8Array[] = [];
    for (let left = size; left > 0; left -= (pieces.at(-1) as Uint8Array).length)
      pieces.push(await this.upTo(left));
    return pieces;
  }

  /** Everything up to the other side's end. */
  async *bytes(): AsyncGenerator<Uint8Array> {
    for (let chunk = await this.read(); chunk; chunk = await this.read()) yield chunk;
  }

  /** Waits for the other side's end. A later release may have more to say first. */
  async hearEnd(): Promise<void> {
    while (await this.read());
  }

  override read(): Promise<Uint8Array | undefined> {
    const rest = this.#rest;
    this.#rest = undefined;
    return rest ? Promise.resolve(rest) : super.read();
  }
}

/** The calling side. If `talk` throws, the other side is told. */
export async function converse<Result>(
  dispatcher: Dispatcher,
  name: string,
  options: SendOptions,
  talk: (conversation: Conversation) => Promise<Result>,
): Promise<Result> {
  const conversation = open(dispatcher, name, options);
  try {
    const result = await talk(conversation);
    await conversation.hearEnd();
    return result;
  } catch (thrown) {
    const error = coded(thrown, 'CANCELED', 'The transfer stopped');
    conversation.abort(error);
    throw error;
  }
}

export function open(dispatcher: Dispatcher, name: string, options: SendOptions): Conversation {
  return dispatcher.openAs((channel) => new Conversation(channel), name, options);
}

/** The answering side. Its end follows when `talk` resolves; what `talk` throws is the result. */
export function answer(
  dispatcher: Dispatcher,
  name: string,
  talk: (conversation: Conversation, incoming: Incoming) => Promise<void>,
  wrap = (channel: Channel): Conversation => new Conversation(channel),
): void {
  dispatcher.acceptAs(wrap, name, async (conversation, incoming) => {
    await talk(conversation, incoming);
    await conversation.end();
    await conversation.hearEnd();
  });
}
