// Checks on what users pass, which the dispatcher and the services share.
import { coded, invalidArgument } from '../base/errors.js';
import { inRange, TIMER_RANGES } from '../base/limits.js';

export function checkCallback(callback: unknown): void {
  if (typeof callback !== 'function') throw invalidArgument('The callback must be a function');
}

/** Undefined for what is not bytes of any kind. */
export function bytesOf(value: unknown): Uint8Array | undefined {
  if (value instanceof Uint8Array) return value;
  if (value instanceof ArrayBuffer) return new Uint8Array(value);
  if (!ArrayBuffer.isView(value)) return undefined;
  return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
}

export function closeTimeoutOf(given: number | undefined, byDefault: number): number {
  const [, least, most] = TIMER_RANGES.closeTimeoutMs;
  return inRange('timeoutMs', given, [byDefault, least, most]);
}

export function metaJson(meta: unknown): string {
  try {
    const json: string | undefined = JSON.stringify(meta);
    if (json === undefined) throw new Error(`it is a ${typeof meta}`);
    return json;
  } catch (error) {
    throw coded(error, 'INVALID_ARGUMENT', 'meta cannot be written as JSON');
  }
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}
