import { describe, invalidArgument } from '../../base/errors.js';
import { parseJsonFile } from '../../base/node/json.js';
import { unknownName } from '../../base/node/spelling.js';
import { readText } from '../../base/node/text-file.js';
import type { AnyService } from '../../service/define.js';
import {
  checkTokens,
  type Grant,
  type HashedToken,
  LISTS,
  type NamedToken,
} from '../../transport/node/grants.js';
import { isKnownScope, scopesWith } from '../services.js';

/** What `readTokens` takes. */
export interface TokensOptions {
  /** Your own, whose scopes the tokens may have. */
  services?: readonly AnyService[];
  /** Takes scopes that no service here has, for a tool that does not know the hub's services. */
  anyScope?: boolean;
  /** Hears of each field that is not known. */
  warn?: (warning: string) => void;
}

const FIELDS = ['name', 'token', 'hash', 'scopes', ...LISTS];

/** A JSON list of `{ name, token, scopes }`. */
export function readTokens(
  path: string,
  { services, anyScope, warn }: TokensOptions = {},
): (NamedToken | HashedToken)[] {
  const value = parseJsonFile(readText(path), path);
  const known = scopesWith(services);
  const withPlainKeys = (entry: unknown, index: number): unknown => {
    const pairs = Object.entries(Object(entry)).map(
      ([key, field]) => [key.trim().toLowerCase(), field] as const,
    );
    for (const [key] of pairs)
      if (!FIELDS.includes(key))
        warn?.(`In ${path}, token number ${index + 1}: ${unknownName('field', key, FIELDS)}`);
    return Object.fromEntries(pairs);
  };
  try {
    const entries = Array.isArray(value)
      ? value.map((each, at) => (typeof each === 'object' ? withPlainKeys(each, at) : {}))
      : value;
    return checkTokens(entries).map((token) => (anyScope ? token : withKnownScopes(token, known)));
  } catch (thrown) {
    throw invalidArgument(`In ${path}: ${describe(thrown)}`);
  }
}

function withKnownScopes<Token extends Grant>(token: Token, known: string[]): Token {
  const scopes = token.scopes.map((scope) => (known.includes(scope) ? scope : scope.toLowerCase()));
  const unknown = scopes.find((scope) => !isKnownScope(scope, known));
  if (unknown === undefined) return { ...token, scopes };
  throw invalidArgument(
    `The token "${token.name}" has the scope "${unknown}". The scopes are ${known.join(', ')} and *`,
  );
}
