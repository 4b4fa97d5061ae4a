import { handled } from '../../../base/deadlines.js';
import { invalidArgument } from '../../../base/errors.js';
import type { Conversation } from '../../../service/conversation.js';

/** This much goes at once, and a writer that awaits `room` leaves no more than twice that unsent. */
const BATCH_BYTES = 128 * 1024;
/** More than the other side can have asked for while it keeps the rules. */
const MAX_UNSENT_BYTES = 16 * 1024 * 1024;

/** Lets many tasks talk on one conversation. What they say in one turn of the event loop goes together. */
export class Outlet<Line> {
  #pieces: Uint8Array[] = [];
  #text = '';
  #gathered = 0;
  #unsent = 0;
  #sent: Promise<void> = Promise.resolve();
  #due: NodeJS.Immediate | undefined;

  constructor(private readonly conversation: Conversation) {}

  /** The bytes follow the line, and must stay as they are. */
  say(line: Line, bytes?: Uint8Array): void {
    const text = `${JSON.stringify(line)}\n`;
    this.#text += text;
    this.#gathered += text.length;
    if (bytes) {
      this.#pieces.push(Buffer.from(this.#text), bytes);
      this.#text = '';
      this.#gathered += bytes.length;
    }
    if (this.#gathered >= BATCH_BYTES) this.#flush();
    else this.#due ??= setImmediate(() => this.#flush());
  }

  /** As `say`, but the bytes are not copied, and are free again when it resolves. */
  lend(line: Line, bytes: Uint8Array): Promise<void> {
    this.say(line);
    this.#flush();
    return this.#send(bytes);
  }

  /** Something to await, if much waits to be sent. */
  room(): Promise<void> | undefined {
    return this.#unsent > BATCH_BYTES ? this.#sent : undefined;
  }

  async end(): Promise<void> {
    this.#flush();
    await this.#sent;
    await this.conversation.end();
  }

  #flush(): void {
    clearImmediate(this.#due);
    this.#due = undefined;
    if (this.#gathered === 0) return;
    this.#send(Buffer.concat([...this.#pieces, Buffer.from(this.#text)]));
    [this.#pieces, this.#text, this.#gathered] = [[], '', 0];
  }

  #send(bytes: Uint8Array): Promise<void> {
    this.#unsent += bytes.length;
    if (this.#unsent > MAX_UNSENT_BYTES)
      this.conversation.abort(
        invalidArgument('The other side goes on asking, and reads no answer'),
      );
    this.#sent = handled(
      this.#sent.then(async () => {
        await this.conversation.write(bytes);
        this.#unsent -= bytes.length;
      }),
    );
    return this.#sent;
  }
}
