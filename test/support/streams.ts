import { createCipheriv, createHash } from 'node:crypto';
import { Readable, Writable } from 'node:stream';
import { expect, vi } from 'vitest';
import { MuxlineError } from '../../src/index.js';

export const KiB = 1024;
export const MiB = 1024 * KiB;

export function deferred<Value = void>() {
  let resolve!: (value: Value) => void;
  const promise = new Promise<Value>((settle) => {
    resolve = settle;
  });
  return { promise, resolve };
}

/** Random-looking bytes that are the same for the same seed. */
export function noise(size: number, seed = 0) {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, key).update(Buffer.alloc(size));
}

/** A seeded number from 0 up to `below`, on each call. */
export function dice(seed: number) {
  let state = seed;
  return (below: number) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * below);
  };
}

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** Always ready. `given` counts what has been read from it. */
export function repeating(size = Number.POSITIVE_INFINITY, chunk = noise(64 * KiB)) {
  const source = Object.assign(
    new Readable({
      read() {
        const next = chunk.subarray(0, Math.min(chunk.length, size - source.given));
        source.given += next.length;
        this.push(next.length > 0 ? next : null);
      },
    }),
    { given: 0 },
  );
  return source;
}

/** Hashes what it takes. With `gate`, it takes one chunk and no more until that resolves. */
export function hashing(gate?: Promise<unknown>) {
  const hash = createHash('sha256');
  const first = deferred();
  const sink = Object.assign(
    new Writable({
      highWaterMark: gate ? 1 : undefined,
      write(chunk, _encoding, done) {
        hash.update(chunk);
        sink.bytes += chunk.length;
        first.resolve();
        if (gate) gate.then(() => done());
        else done();
      },
    }),
    { bytes: 0, started: first.promise, digest: () => hash.digest('hex') },
  );
  return sink;
}

export const never = new Promise<never>(() => {});

/** Until `check` no longer throws. What it returns does not count. */
export const until = (check) => vi.waitFor(check, { timeout: 20_000, interval: 2 });

/** Awaits a rejection, or an error given as a value, and checks its code and message. */
export async function expectError(outcome, code: string, message: RegExp | string = '') {
  const error = await Promise.resolve(outcome).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(MuxlineError);
  expect(`${error.code}: ${error.message}`).toMatch(new RegExp(`^${code}: `));
  expect(error.message).toMatch(message);
  return error;
}

/** For promises that must reject, and not merely resolve with an error. */
export function expectFailure(
  promise: Promise<unknown>,
  code: string,
  message: RegExp | string = '',
) {
  return expectError(
    promise.then(() => 'it resolved'),
    code,
    message,
  );
}
