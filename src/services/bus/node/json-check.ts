// Whether bytes are JSON, found without building the value: JSON.parse would take seconds and hundreds of megabytes
// for the largest message, and cannot be paused. What lies within strings is checked as UTF-8 elsewhere.
import { invalidArgument } from '../../../base/errors.js';
import { MAX_JSON_DEPTH } from '../../../base/limits.js';
import type { Steps } from '../../../service/account.js';

const STEP_BYTES = 64 * 1024;

/** What may come next: a value, a key, a colon, or what follows a value; with `first`, also an empty end. */
const [VALUE, FIRST_VALUE, KEY, FIRST_KEY, COLON, AFTER] = [0, 1, 2, 3, 4, 5];
const [QUOTE, BACKSLASH] = [0x22, 0x5c];

/** Any character of a number or a word, such as `true`. */
const BARE = byteSet('+-.0123456789Eaeflnrstu');
const SPACE = byteSet(' \t\n\r');
const ESCAPED = byteSet('"\\/bfnrt');
const HEX = byteSet('0123456789abcdefABCDEF');
const LITERAL = /^(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/;

function byteSet(chars: string): Uint8Array {
  return new Uint8Array(256).map((_, byte) => Number(chars.includes(String.fromCharCode(byte))));
}

class Scanner {
  at = 0;
  #wanted = VALUE;
  #inString = false;
  /** For each open level, whether it is an object. */
  readonly #objects: boolean[] = [];

  constructor(private readonly bytes: Buffer) {}

  get whole(): boolean {
    return this.#wanted === AFTER && !this.#inString && this.#objects.length === 0;
  }

  /** False at the first byte that cannot be there. */
  scanTo(end: number): boolean {
    const { bytes } = this;
    while (this.at < end) {
      const byte = bytes[this.at++] as number;
      if (this.#inString) {
        if (byte === QUOTE) this.#inString = false;
        else if (byte < 0x20 || (byte === BACKSLASH && !this.#escape())) return false;
      } else if (!SPACE[byte] && !this.#token(byte)) return false;
    }
    return true;
  }

  #escape(): boolean {
    const { bytes } = this;
    const kind = bytes[this.at++] ?? 0;
    if (kind !== 0x75) return ESCAPED[kind] === 1;
    for (let digit = 0; digit < 4; digit++) if (!HEX[bytes[this.at++] ?? 0]) return false;
    return true;
  }

  #token(byte: number): boolean {
    const [wanted, objects] = [this.#wanted, this.#objects];
    const char = String.fromCharCode(byte);
    this.#wanted = AFTER;
    if (char === '}' || char === ']') {
      const empty = wanted === (char === '}' ? FIRST_KEY : FIRST_VALUE);
      return (empty || wanted === AFTER) && objects.pop() === (char === '}');
    }
    if (wanted === AFTER || wanted === COLON) {
      this.#wanted = wanted === AFTER && objects[objects.length - 1] ? KEY : VALUE;
      return wanted === AFTER ? char === ',' && objects.length > 0 : char === ':';
    }
    this.#inString = byte === QUOTE;
    if (wanted === KEY || wanted === FIRST_KEY) this.#wanted = COLON;
    else if (char === '{' || char === '[') {
      this.#wanted = char === '{' ? FIRST_KEY : FIRST_VALUE;
      if (objects.push(char === '{') <= MAX_JSON_DEPTH) return true;
      throw invalidArgument(`JSON may nest ${MAX_JSON_DEPTH} levels deep`);
    } else if (!this.#inString) {
      const start = this.at - 1;
      while (BARE[this.bytes[this.at] ?? 0]) this.at++;
      return LITERAL.test(this.bytes.toString('latin1', start, this.at));
    }
    return this.#inString;
  }
}

export function* checkJson(bytes: Buffer): Steps {
  const scanner = new Scanner(bytes);
  while (scanner.at < bytes.length) {
    if (!scanner.scanTo(Math.min(scanner.at + STEP_BYTES, bytes.length)))
      throw invalidArgument(`The message is not JSON: byte ${scanner.at} cannot be there`);
    yield;
  }
  if (!scanner.whole) throw invalidArgument('The message is not JSON: it ends too soon');
}
