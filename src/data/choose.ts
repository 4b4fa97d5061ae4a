import { MuxlineError } from '../base/errors.js';

const LISTED = 30;
const collator = new Intl.Collator('en', { numeric: true });

export function sorted(names: Iterable<string>): string[] {
  return [...new Set(names)].sort(collator.compare);
}

/**
 * The one of `known` that `given` means: itself, or else the same in another letter case, or else the
 * same number with other zeros in front. With nothing given, the only one that there is.
 */
export function choose(what: string, given: unknown, known: readonly string[]): string {
  const text =
    typeof given === 'string' || typeof given === 'number' ? String(given).trim() : undefined;
  const plain = (name: string): string =>
    name
      .normalize()
      .toLowerCase()
      .replace(/^0+(?=\d+$)/, '');
  if (text !== undefined && known.includes(text)) return text;
  const [match, another] =
    given === undefined
      ? known
      : known.filter((name) => text !== undefined && plain(name) === plain(text));
  if (match !== undefined && another === undefined) return match;
  const more = known.length > LISTED ? ` and ${known.length - LISTED} more` : '';
  const offer =
    known.length === 0
      ? 'There are none'
      : `There are: ${known.slice(0, LISTED).join(', ')}${more}`;
  if (given === undefined && match !== undefined)
    throw new MuxlineError('INVALID_ARGUMENT', `Say which ${what}. ${offer}`);
  const which = given === undefined ? '' : ` ${JSON.stringify(given).slice(0, 100)}`;
  throw new MuxlineError('NOT_FOUND', `There is no ${what}${which}. ${offer}`);
}
