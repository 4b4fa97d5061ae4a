import { MuxlineError } from '../../base/errors.js';
import { DATA_VALUE_RANGE } from '../../base/limits.js';

/** An item that is a file. Nothing of it is read until one of these is called, and each call reads it anew. */
export class DataFile<Readable = unknown> {
  /** @internal */
  constructor(
    /** Without its folder. */
    readonly name: string,
    /** In bytes. */
    readonly size: number,
    /** Its bytes, in flat memory. */
    readonly stream: () => Readable,
    private readonly chunks: () => AsyncIterable<Uint8Array>,
  ) {}

  /** All of it in memory, up to 1 GiB. */
  async bytes(): Promise<Uint8Array> {
    const [most] = DATA_VALUE_RANGE;
    if (this.size > most)
      throw new MuxlineError(
        'LIMIT_EXCEEDED',
        `"${this.name}" is larger than ${most} bytes. Read its stream`,
      );
    const whole = new Uint8Array(this.size);
    let at = 0;
    for await (const chunk of this.chunks()) {
      if (at + chunk.length <= whole.length) whole.set(chunk, at);
      at += chunk.length;
      if (at > whole.length) break;
    }
    if (at === whole.length) return whole;
    throw changed(this.name);
  }

  /** All of it, as UTF-8. */
  async text(): Promise<string> {
    return new TextDecoder().decode(await this.bytes());
  }
}

export function changed(name: string): MuxlineError {
  return new MuxlineError('CANCELED', `"${name}" has changed. Ask for it again`);
}
