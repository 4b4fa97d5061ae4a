// Bundlers get the package's ES modules, since they cannot follow the `require`s of its main file.
import { type ParseError, parse, printParseErrorCode } from '#jsonc';
import { invalidArgument } from '../errors.js';
import { lineAt } from './text-file.js';

/** With comments and trailing commas. No message quotes the text, which may hold tokens. */
export function parseJsonFile(text: string, path: string): unknown {
  const errors: ParseError[] = [];
  let value: unknown;
  try {
    value = parse(text, errors, { allowTrailingComma: true });
  } catch {
    throw invalidArgument(`${path} nests too deeply to be read`);
  }
  const [error] = errors;
  if (!error) return value;
  const what = printParseErrorCode(error.error)
    .replace(/\B[A-Z]/g, ' $&')
    .toLowerCase();
  throw invalidArgument(`${path} is not JSON: ${what} on line ${lineAt(text, error.offset)}`);
}
