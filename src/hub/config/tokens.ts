import { describe, invalidArgument } from '../../base/errors.js';
import { parseJsonFile } from '../../base/node/json.js';
import { readText } from '../../base/node/text-file.js';
import type { AnyService } from '../../service/define.js';
import { checkTokens, type NamedToken } from '../../transport/node/admission.js';
import { isKnownScope, scopesWith } from '../services.js';

/** A JSON list of `{ name, token, scopes }`. */
export function readTokens(path: string, services?: readonly AnyService[]): NamedToken[] {
  const value = parseJsonFile(readText(path), path);
  const known = scopesWith(services);
  try {
    return checkTokens(Array.isArray(value) ? value.map(withPlainKeys) : value).map((token) =>
      withKnownScopes(token, known),
    );
  } catch (thrown) {
    throw invalidArgument(`In ${path}: ${describe(thrown)}`);
  }
}

function withPlainKeys(entry: unknown): unknown {
  const pairs = Object.entries(Object(entry));
  return Object.fromEntries(pairs.map(([key, value]) => [key.trim().toLowerCase(), value]));
}

function withKnownScopes(token: NamedToken, known: string[]): NamedToken {
  const scopes = token.scopes.map((scope) => (known.includes(scope) ? scope : scope.toLowerCase()));
  const unknown = scopes.find((scope) => !isKnownScope(scope, known));
  if (unknown === undefined) return { ...token, scopes };
  throw invalidArgument(
    `The token "${token.name}" has the scope "${unknown}". The scopes are ${known.join(', ')} and *`,
  );
}
