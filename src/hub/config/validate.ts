// From a value in the JSON form, as people type it, to a checked config.
import { z } from 'zod';
import { invalidArgument } from '../../base/errors.js';
import { plainName, unknownName } from '../../base/node/spelling.js';
import { configSchema } from './schema.js';
import type { HubConfig } from './types.js';

export type Warn = (warning: string) => void;

/** No message quotes a value, since that may be a token. */
export function validateConfig(given: unknown, source: string, warn: Warn): HubConfig {
  const tidied = tidy(given, configSchema, [], (path, warning) =>
    warn(`In ${source}${placeOf(given, path)}: ${warning}`),
  );
  const result = configSchema.safeParse(tidied);
  // Whether a token has its secret or its hash is checked with the rest of it, later.
  if (result.success) return result.data as HubConfig;
  const { path, message } = innermost(result.error.issues[0] as z.core.$ZodIssue);
  const inApp = path[0] === 'apps' && path.length > 1;
  const field = path
    .slice(inApp ? 2 : 0)
    .map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`))
    .join('')
    .slice(1);
  throw invalidArgument(
    `In ${source}${placeOf(tidied, path)}: ${field ? `"${field}"` : 'it'} must be ${message}`,
  );
}

/** Of a list of tokens with a mistake in it, that mistake, and not that it is no path either. */
function innermost(issue: z.core.$ZodIssue): Pick<z.core.$ZodIssue, 'path' | 'message'> {
  const inner =
    issue.code === 'invalid_union' &&
    issue.path[0] === 'tokens' &&
    issue.errors.flat().find(({ path }) => path.length > 0);
  return inner ? { path: [...issue.path, ...inner.path], message: inner.message } : issue;
}

export function jsonSchema(): object {
  return { title: 'Muxline hub config', ...z.toJSONSchema(configSchema, { io: 'input' }) };
}

function placeOf(config: unknown, [key, index]: PropertyKey[]): string {
  if (key !== 'apps' || typeof index !== 'number') return '';
  const field = (value: unknown, name: string): unknown =>
    Object.entries(Object(value)).find(([each]) => plainName(each) === name)?.[1];
  const name = field(Object(field(config, 'apps'))[index], 'name');
  return typeof name === 'string' && name.trim()
    ? `, app ${JSON.stringify(name.trim())}`
    : `, app number ${index + 1}`;
}

/** Gives keys and fixed words the schema's own spelling, and drops keys that are unknown or null. */
function tidy(
  value: unknown,
  given: z.core.$ZodType,
  path: PropertyKey[],
  warn: (path: PropertyKey[], warning: string) => void,
): unknown {
  const schema = given instanceof z.ZodOptional ? given.unwrap() : given;
  const choices = schema instanceof z.ZodUnion ? schema.options : [schema];
  const list = choices.find((choice) => choice instanceof z.ZodArray);
  if (list && Array.isArray(value))
    return value.map((each, index) => tidy(each, list.element, [...path, index], warn));
  const fixed = choices.some(
    (choice) => choice instanceof z.ZodEnum || choice instanceof z.ZodLiteral,
  );
  if (fixed && typeof value !== 'object') {
    if (value === Infinity) return 'inf';
    return typeof value === 'string' ? value.trim().toLowerCase() : value;
  }
  const object = choices.find((choice) => choice instanceof z.ZodObject);
  if (object && object !== schema) return tidy(value, object, path, warn);
  if (
    !(schema instanceof z.ZodObject) ||
    typeof value !== 'object' ||
    !value ||
    Array.isArray(value)
  )
    return value;
  const known = Object.keys(schema.shape);
  const tidied: Record<string, unknown> = {};
  for (const [key, field] of Object.entries(value)) {
    const name = known.find((each) => plainName(each) === plainName(key));
    if (name === undefined) warn(path, unknownName('field', key, known));
    // A token that is null is more likely a failed template than a wish for none.
    else if (
      field !== undefined &&
      (field !== null || path[0] === 'tokens' || name.startsWith('token'))
    )
      tidied[name] = tidy(field, schema.shape[name], [...path, name], warn);
  }
  return tidied;
}
