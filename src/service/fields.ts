// Checks on the JSON that services receive.
import { invalidArgument, knownCode, MuxlineError } from '../base/errors.js';
import { MAX_JSON_DEPTH } from '../base/limits.js';

type Is<Value> = (value: unknown) => value is Value;

export const isText: Is<string> = (value) => typeof value === 'string';
export const isFlag: Is<boolean> = (value) => typeof value === 'boolean';
export const isNumber: Is<number> = (value) => typeof value === 'number';
export const isCount = (value: unknown): value is number =>
  Number.isSafeInteger(value) && (value as number) >= 0;

export function optional<Value>(is: Is<Value>): Is<Value | undefined> {
  return (value): value is Value | undefined => value === undefined || is(value);
}

export function listOf<Value>(is: Is<Value>): Is<Value[]> {
  return (value): value is Value[] => Array.isArray(value) && value.every(is);
}

/** A field that is itself read by `read`, whose complaint is the more exact. */
export function readBy<Value>(read: (value: unknown) => Value): Is<Value> {
  return (value): value is Value => read(value) !== undefined;
}

/** Makes a function that reads each item of a list. */
export function eachOf<Value>(read: (item: unknown) => Value): (value: unknown) => Value[] {
  return (value) => {
    if (Array.isArray(value)) return value.map((item) => read(item));
    throw invalidArgument('A list is missing');
  };
}

/** Makes a function that returns the fields named in `shape`, and drops those of later releases. */
export function fieldsOf<Fields>(
  what: string,
  shape: { [Name in keyof Fields]-?: Is<Fields[Name]> },
): (value: unknown) => Fields {
  const checks = Object.entries<Is<unknown>>(shape);
  return (value) => {
    const fields: Record<string, unknown> = {};
    for (const [name, is] of checks) {
      fields[name] = Object(value)[name];
      if (!is(fields[name])) throw invalidArgument(`In ${what}, "${name}" is missing or not valid`);
    }
    return fields as Fields;
  };
}

export function parseJson(text: string, what: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw invalidArgument(`${what} is not JSON`);
  }
}

/** Returns the text, which is JSON. */
export function checkDepth(json: string): string {
  let depth = 0;
  for (let at = 0, quoted = false; json.length > MAX_JSON_DEPTH && at < json.length; at++) {
    const char = json[at];
    if (char === '"') quoted = !quoted;
    else if (quoted) at += Number(char === '\\');
    else if (char === '}' || char === ']') depth--;
    else if ((char === '{' || char === '[') && ++depth > MAX_JSON_DEPTH) {
      throw invalidArgument(`JSON may nest ${MAX_JSON_DEPTH} levels deep`);
    }
  }
  return json;
}

/** For a message that only says what it is about. */
export const numbered = fieldsOf<{ id: number }>('a message', { id: isCount });

interface Failure {
  code: string;
  message: string;
}

const reason = fieldsOf<Failure>('a failure', {
  code: isText,
  message: isText,
});

/** The error that `{ code, message }` stands for. */
export function errorIn(value: unknown): MuxlineError {
  const { code, message } = reason(value);
  return new MuxlineError(knownCode(code, 'HANDLER_FAILED'), message);
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Reads an answer that says nothing. */
export function ignore(): void {}
