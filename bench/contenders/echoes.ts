import type { Duplex } from 'node:stream';
import { Fifo } from '../../src/base/queues.js';
import { type Connection, ECHO_BYTES } from '../contender.js';

/** Matches replies to the echoes that wait for them. */
export class Echoes {
  readonly #waiting = new Fifo<() => void>();

  expect(): Promise<void> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  arrived(text: string): void {
    if (text.length !== ECHO_BYTES) throw new Error(`An echo came back as "${text}"`);
    this.#waiting.shift()?.();
  }
}

/** Calls `onRecord` for each fixed-size record on a byte stream. */
function readRecords(stream: Duplex, onRecord: (text: string) => void): void {
  let rest: Buffer = Buffer.alloc(0);
  stream.on('data', (chunk: Buffer) => {
    const bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    let at = 0;
    for (; at + ECHO_BYTES <= bytes.length; at += ECHO_BYTES) {
      onRecord(bytes.toString('utf8', at, at + ECHO_BYTES));
    }
    rest = bytes.subarray(at);
  });
}

/** Echoes as records on one long-lived stream: the fastest way with any stream multiplexer. */
export function echoesOver(stream: Duplex): Connection['echo'] {
  const echoes = new Echoes();
  readRecords(stream, (text) => echoes.arrived(text));
  return (text) => {
    stream.write(text);
    return echoes.expect();
  };
}

export function answerEchoes(stream: Duplex): void {
  readRecords(stream, (text) => stream.write(text));
}
