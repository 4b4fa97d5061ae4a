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

export function checkCallName(name: unknown): string {
  if (typeof name === 'string' && name !== '') return name;
  throw invalidArgument("A call's name must be a string that is not empty");
}

/** Empty for undefined. It throws, with no code, for what JSON would silently turn into something else. */
export function jsonOf(value: unknown, what: string): string {
  const json = JSON.stringify(value) ?? '';
  const path = pathToNonJson(value);
  if (!path) return json;
  const where = path.length > 0 ? `"${path.join('.')}" in ` : '';
  throw new Error(`JSON cannot hold ${where}${what}`);
}

function pathToNonJson(value: unknown): string[] | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : [];
  if (typeof value !== 'object' || value === null)
    return typeof value === 'function' ? [] : undefined;
  if ('toJSON' in value && !ArrayBuffer.isView(value)) return undefined;
  // Bytes, maps, promises, errors and the like each have a tag of their own.
  if (!Array.isArray(value) && {}.toString.call(value) !== '[object Object]') return [];
  for (const key of Object.keys(value)) {
    const path = pathToNonJson(value[key as never]);
    if (path) return [key, ...path];
  }
  return undefined;
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}
