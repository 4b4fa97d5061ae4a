import { describe, invalidArgument } from '../../base/errors.js';
import { parseJsonFile } from '../../base/node/json.js';
import { readText } from '../../base/node/text-file.js';
import { isKnownScope, SCOPES } from '../../service/scopes.js';
import { checkTokens, type NamedToken } from '../../transport/node/admission.js';

/** A JSON list of `{ name, token, scopes }`. */
export function readTokens(path: string): NamedToken[] {
  const value = parseJsonFile(readText(path), path);
  try {
    return checkTokens(Array.isArray(value) ? value.map(withPlainKeys) : value).map(
      withKnownScopes,
    );
  } catch (thrown) {
    throw invalidArgument(`In ${path}: ${describe(thrown)}`);
  }
}

function withPlainKeys(entry: unknown): unknown {
  const pairs = Object.entries(Object(entry));
  return Object.fromEntries(pairs.map(([key, value]) => [key.trim().toLowerCase(), value]));
}

/** The command runs no handler of the user's, so a scope that no service has is a mistake. */
function withKnownScopes(token: NamedToken): NamedToken {
  const scopes = token.scopes.map((scope) => scope.toLowerCase());
  const unknown = scopes.find((scope) => !isKnownScope(scope));
  if (unknown === undefined) return { ...token, scopes };
  throw invalidArgument(
    `The token "${token.name}" has the scope "${unknown}". The scopes are ${SCOPES.join(', ')} and *`,
  );
}
