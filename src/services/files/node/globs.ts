// Patterns for names, as in a shell, and for paths to leave out, as in rsync. They come from peers, so
// they are never made into regular expressions, which could take any time.
import { invalidArgument } from '../../../base/errors.js';
import { MAX_PATTERN_LENGTH } from '../../../base/limits.js';

import type { Turn } from '../../../service/conversation.js';

/** One character's test, or a run of any length: within a name, or across folders. */
type Step = ((char: string) => boolean) | '*' | '**';

const TOKEN = /\*+|\?|\[[!^]?\]?[^\]]*\]|\\?./gsu;

export function isGlob(text: string): boolean {
  return /[*?[]/.test(text);
}

function stepOf(token: string): Step {
  if (token[0] === '*') return token === '*' ? '*' : '**';
  if (token === '?') return (char) => char !== '/';
  if (token[0] !== '[' || token === '[') {
    const literal = token.length > 1 && token[0] === '\\' ? token.slice(1) : token;
    return (char) => char === literal;
  }
  const negated = /^\[[!^]/.test(token);
  const ranges = [...token.slice(negated ? 2 : 1, -1).matchAll(/(.)(?:-(.))?/gsu)];
  return (char) =>
    char !== '/' &&
    negated !== ranges.some(([, low = '', high = low]) => low <= char && char <= high);
}

/** With `anywhere`, the match may also start after any slash. */
function matcherOf(pattern: string, anywhere = false): (text: string) => boolean {
  const steps = (pattern.match(TOKEN) ?? []).map(stepOf);
  let afterSlash = 0;
  const covered = steps.map((step, place) => {
    const from = step === '**' ? 0 : step === '*' ? afterSlash : place;
    if (step === '**' || (step !== '*' && step('/'))) afterSlash = place + 1;
    return from;
  });
  // The places in the pattern that the text so far can have led to, in rising order.
  let [places, next] = [new Uint16Array(steps.length + 1), new Uint16Array(steps.length + 1)];
  let count = 0;
  const reach = (place: number): void => {
    // A run takes whatever the places just before it could have, so those are dropped.
    const from = covered[place] ?? place;
    while ((next[count - 1] ?? -1) >= from && (next[count - 1] as number) < place) count--;
    if (count === 0 || (next[count - 1] as number) < place) next[count++] = place;
    if (typeof steps[place] === 'string' && next[count - 1] === place) next[count++] = place + 1;
  };
  return (text) => {
    const restarts = anywhere && text.includes('/');
    count = 0;
    reach(0);
    for (const char of text) {
      const before = count;
      [places, next, count] = [next, places, 0];
      if (anywhere && char === '/') reach(0);
      for (let at = 0; at < before; at++) {
        const place = places[at] as number;
        const step = steps[place];
        if (step === '**' || (step === '*' && char !== '/')) reach(place);
        else if (typeof step === 'function' && step(char)) reach(place + 1);
      }
      if (count === 0 && !restarts) return false;
    }
    return next[count - 1] === steps.length;
  };
}

/** As in a shell, a name that starts with a dot is matched only by a pattern that does. */
export function nameMatcher(pattern: string): (name: string) => boolean {
  const matches = matcherOf(pattern);
  return (name) =>
    name === pattern || (name !== '' && (name[0] !== '.' || pattern[0] === '.') && matches(name));
}

/** `path` starts with the name of the file or folder that was asked for, which may be empty. */
export type Excluded = (path: string, isFolder: boolean) => boolean | Promise<boolean>;

export function excluderOf(patterns: readonly string[] = [], turn?: Turn): Excluded {
  if (patterns.join('').length > MAX_PATTERN_LENGTH || patterns.includes(''))
    throw invalidArgument(
      `Patterns to exclude must not be empty, and may have ${MAX_PATTERN_LENGTH} characters in all`,
    );
  // `folder/***` stands for the folder with all that it holds.
  const rules = patterns
    .map((given) => given.replace(/\/\*{3}$/, '/'))
    .map((given) => {
      const pattern = given.replace(/^\.?\/|\/$/g, '');
      const anchored = /^\.?\//.test(given);
      const matches = matcherOf(pattern, !anchored);
      const byPath = /\/|\*\*/.test(pattern);
      return (path: string, isFolder: boolean): boolean => {
        if (given.endsWith('/') && !isFolder) return false;
        if (anchored) return path.includes('/') && matches(path.slice(path.indexOf('/') + 1));
        return path !== '' && matches(byPath ? path : path.slice(path.lastIndexOf('/') + 1));
      };
    });
  return (path, isFolder) => {
    const match = (): boolean => rules.some((rule) => rule(path, isFolder));
    return turn && rules.length > 0 ? turn().then(match) : match();
  };
}
