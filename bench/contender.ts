import type { Readable, Writable } from 'node:stream';
import type { Framing } from '../src/index.js';

export interface Tuning {
  /** The size of the source's chunks, and Muxline's `chunkSize` if it is given. */
  chunkSize?: number;
  framing?: Framing;
  resume?: boolean;
  /** Echoes are the library's own calls that return a value. */
  calls?: boolean;
}

/** Where a process gets bulk bytes from and puts them. The same for every contender. */
export interface Ends {
  /** Random chunks, always ready. Undefined when the run's total has been given out. */
  next(): Buffer | undefined;
  source(): Readable;
  /** Returns the function that counts one stream's bytes. */
  counter(): (bytes: number) => void;
  sink(): Writable;
}

export interface Connection {
  upload(): void;
  download(): void;
  /** Sends the text, and resolves when it has come back. Echoes return in order. */
  echo(text: string): Promise<unknown>;
}

/** One way to carry bulk streams and small messages over one connection. */
export interface Contender {
  /** Resolves with the port. */
  serve(ends: Ends, tuning: Tuning): Promise<number>;
  connect(port: number, ends: Ends, tuning: Tuning): Promise<Connection>;
}

/** Loopback, unless this process is in a network namespace of the benchmark's. */
export const HOST = process.env.BENCH_HOST ?? '127.0.0.1';
export const ECHO_BYTES = 64;
